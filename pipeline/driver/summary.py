"""After the work: a table for each algorithm, and the rows that need a look."""

import shlex
import textwrap
from collections.abc import Iterator, Mapping

from pipeline.cell import Cell, distinctions
from pipeline.store.location import Location
from pipeline.store.manifest import Manifest
from pipeline.store.schema import FAILED_STATUSES
from pipeline.store.tally import VIOLATION, Example, Tallies, Tally
from subdiv.checks.notions import NOTION_NAMES
from subdiv.text.numbers import percent
from subdiv.text.phrases import counted
from subdiv.text.terminal import table

_MOST_EXAMPLES = 5


def by_algorithm(tallies: Tallies, order: list[str]) -> dict[str, Tally]:
    """The totals over all cells, for each algorithm that has rows, those in `order` first."""
    totals = {name: Tally() for name in order}
    for (_, algorithm), tally in tallies.items():
        totals.setdefault(algorithm, Tally()).add(tally)
    return {name: tally for name, tally in totals.items() if tally.counts["rows"]}


def failures_in(tallies: Tallies) -> list[str]:
    """A clause for each algorithm that has violations, and for each that has failed rows."""
    clauses = []
    for name, tally in by_algorithm(tallies, []).items():
        if violations := tally.counts[VIOLATION]:
            clauses.append(f"{name} violates its guarantee in {counted(violations, 'row')}")
        if tally.failed:
            clauses.append(f"{name} failed in {counted(tally.failed, 'row')}")
    return clauses


def summary_table(totals: dict[str, Tally], manifest: Manifest | None = None) -> str:
    """`summary_rows` and `answer_rows`, lined up for a terminal."""
    rows = summary_rows(totals, manifest.notions if manifest else {})
    text = table(rows, "<" + ">" * len(rows[0]))
    if answers := answer_rows(totals, manifest.questions if manifest else {}):
        text += "\n\n" + table(answers, "<>>>><")
    return text


def answer_rows(totals: dict[str, Tally], questions: Mapping[str, str]) -> list[list[str]]:
    """Titles, and a row for each question with its answers. Empty if no question has rows."""
    rows = []
    for name in filter(questions.__contains__, totals):
        counts = totals[name].counts
        answers = [f"{counts[status]:,}" for status in ("ok", "none_exists", "undecided")]
        mean = totals[name].value_sum / counts["values"] if counts["values"] else None
        rows.append([name, *answers, _figure(mean), questions[name]])
    titles = ["question", "found", "none exists", "undecided", "mean value", "meaning"]
    return [titles, *rows] if rows else []


def summary_rows(totals: dict[str, Tally], notions: Mapping[str, str]) -> list[list[str]]:
    """Titles, and a row for each algorithm with its ratios and the rate of each notion.

    `notions` has the labels of those beside the standard six, by their ids.
    """
    rare = {
        "violations": [tally.counts[VIOLATION] for tally in totals.values()],
        "failed": [tally.failed for tally in totals.values()],
        "undecided": [tally.counts["undecided"] for tally in totals.values()],
        "none exists": [tally.counts["none_exists"] for tally in totals.values()],
        "inexact": [tally.counts["inexact"] for tally in totals.values()],
        "big integers": [tally.counts["big_integers"] for tally in totals.values()],
    }
    shown = {title: counts for title, counts in rare.items() if any(counts)}
    has_pareto = any(tally.counts["pareto_asked"] for tally in totals.values())
    titles = [*NOTION_NAMES.values(), *notions.values()] + ["Pareto optimal"] * has_pareto
    rows = [["algorithm", "rows", "worst ratio", "mean ratio", *titles, *shown]]
    for position, (name, tally) in enumerate(totals.items()):
        counts = tally.counts
        mean = tally.ratio_sum / counts["ratios"] if counts["ratios"] else None
        row = [name, f"{counts['rows']:,}", _figure(tally.worst_ratio), _figure(mean)]
        row += [
            "?" if tally.uncounted(notion) else percent(counts[notion], counts["judged"])
            for notion in NOTION_NAMES
        ]
        row += [percent(*tally.verdicts(notion)) for notion in notions]
        row += [percent(counts["pareto_optimal"], _pareto_decided(tally))] * has_pareto
        rows.append(row + [f"{column[position]:,}" for column in shown.values()])
    return rows


def cell_table(cells: Mapping[str, Cell], titles: list[str], figures: dict[str, list[str]]) -> str:
    """Three figures for some of the `cells`, with the settings that tell them apart, if any."""
    settings = distinctions(cells)
    rows = [["cell", *titles, "settings"], *([k, *row, settings[k]] for k, row in figures.items())]
    return table(rows if any(settings.values()) else [row[:-1] for row in rows], "<>>>")


def describe_outcome(
    totals: dict[str, Tally], location: Location, manifest: Manifest | None = None
) -> Iterator[str]:
    """The counts that decide how far the rows can be trusted, and examples of what went wrong."""
    whole = Tally()
    for tally in totals.values():
        whole.add(tally)
    counts = whole.counts
    yield (
        f"{counted(counts['rows'], 'row')}: {counted(counts[VIOLATION], 'violation')}, "
        f"{whole.failed:,} failed, {counts['inexact']:,} with inexact shares, "
        f"{counts['big_integers']:,} on the big-integer path."
    )
    if any(map(whole.uncounted, NOTION_NAMES)):
        yield "?: an earlier subdiv kept no total of this. The rows have it, and so has the report."
    if counts["inexact"]:
        yield "An inexact ratio is a lower bound. A higher node_budget or epsilon=0 tightens it."
    for notion, label in manifest.notions.items() if manifest else ():
        if still_open := counts["judged"] - whole.verdicts(notion)[1]:
            yield (
                f"Inexact shares leave {label} open in {counted(still_open, 'row')}, which its "
                "rates leave out."
            )
    if undecided := counts["pareto_asked"] - _pareto_decided(whole):
        yield (
            f"Pareto optimality is undecided in {counted(undecided, 'row')}, which its rates leave "
            "out. A higher solver_budget decides more."
        )
    if whole.failed:
        kinds = (f"{counts[status]:,} {status}" for status in FAILED_STATUSES if counts[status])
        yield f"Failed rows ({', '.join(kinds)}) stay in the results, each with its message."
    for example in _examples(totals):
        yield describe_example(example, location)
    if counts["none_exists"]:
        yield (
            f"No such allocation exists in {counted(counts['none_exists'], 'row')}; "
            f"for instance files, see {location.show('findings')}."
        )


def describe_example(example: Example, location: Location) -> str:
    """A row that went wrong, with its instance and the command that replays it."""
    what = "violates its guarantee" if example.kind == VIOLATION else f"has status {example.kind}"
    lines = [example.message] if example.message else []
    if example.instance:
        lines += ["Values (a row for each agent; d marks a good that she can divide):"]
        lines += [textwrap.indent(example.instance, "  ")]
    if example.file:
        lines.append(f"Saved as {location.show(example.file)}")
    lines.append(
        f"subdiv replay {shlex.quote(location.label)} "
        f"--cell {example.cell} --instance {example.index}"
    )
    title = f"{example.algorithm} {what} on instance {example.index} of {example.cell}"
    return title + "\n" + textwrap.indent("\n".join(lines), "  ")


def _examples(totals: dict[str, Tally]) -> list[Example]:
    """The first failure of each algorithm and kind, violations ahead of the rest."""
    firsts: dict[tuple[str, str], Example] = {}
    for tally in totals.values():
        for example in sorted(tally.examples):
            if example.is_failure:
                firsts.setdefault((example.algorithm, example.kind), example)
    # A failed distribution or metric fails the row of every algorithm alike.
    distinct: dict[object, Example] = {}
    for example in firsts.values():
        is_shared = example.message.startswith(("distribution ", "metric "))
        distinct.setdefault(example.message if is_shared else example, example)
    return sorted(distinct.values(), key=lambda example: example.kind != VIOLATION)[:_MOST_EXAMPLES]


def _pareto_decided(tally: Tally) -> int:
    return tally.counts["pareto_optimal"] + tally.counts["pareto_dominated"]


def _figure(number: float | None) -> str:
    return "-" if number is None else f"{number:,.4f}"
