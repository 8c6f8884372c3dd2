"""The summary of a run: a table with a line for each algorithm, and the rows that need a look.

It is made from the counts in the files' footers, so it reads no rows.
"""

import shlex
import textwrap
from collections.abc import Callable, Iterator, Mapping

from pipeline.cell import Cell, distinctions
from pipeline.store.counts import VIOLATION, CountsByPair, Example, RowCounts
from pipeline.store.location import Location
from pipeline.store.manifest import Manifest
from pipeline.store.schema import FAILED_STATUSES
from subdiv.checks.guarantees import NOTION_NAMES
from subdiv.text.numbers import percent
from subdiv.text.phrases import counted
from subdiv.text.terminal import table

#: The counts over all cells, for each algorithm.
Totals = dict[str, RowCounts]

_MOST_EXAMPLES = 5
#: Columns that are shown only if some algorithm has such rows, by their titles.
_RARE_COLUMNS: dict[str, Callable[[RowCounts], int]] = {
    "violations": lambda counts: counts[VIOLATION],
    "failed": lambda counts: counts.failed,
    "undecided": lambda counts: counts["undecided"],
    "none exists": lambda counts: counts["none_exists"],
    "inexact": lambda counts: counts["inexact"],
    "big integers": lambda counts: counts["big_integers"],
}


def by_algorithm(by_pair: CountsByPair, order: list[str]) -> Totals:
    """Add up the cells of each algorithm that has rows. Those in `order` come first."""
    totals = {name: RowCounts() for name in order}
    for (_, algorithm), counts in by_pair.items():
        totals.setdefault(algorithm, RowCounts()).add(counts)
    return {name: counts for name, counts in totals.items() if counts["rows"]}


def failures_in(by_pair: CountsByPair) -> list[str]:
    """A clause for each algorithm that has violations, and for each that has failed rows."""
    clauses = []
    for name, counts in by_algorithm(by_pair, []).items():
        if counts[VIOLATION]:
            clauses.append(f"{name} violates its guarantee in {counted(counts[VIOLATION], 'row')}")
        if counts.failed:
            clauses.append(f"{name} failed in {counted(counts.failed, 'row')}")
    return clauses


def summary_table(totals: Totals, manifest: Manifest) -> str:
    """`summary_lines` and `answer_lines`, lined up for a terminal."""
    lines = summary_lines(totals, manifest.notions)
    text = table(lines, "<" + ">" * len(lines[0]))
    if answers := answer_lines(totals, manifest.questions):
        text += "\n\n" + table(answers, "<>>>><")
    return text


def summary_lines(totals: Totals, notions: Mapping[str, str]) -> list[list[str]]:
    """The titles, and a line for each algorithm with its ratios and the rate of each notion.

    `notions` has the labels of those beside the standard six, by their ids.
    """
    has_pareto = any(counts["pareto_asked"] for counts in totals.values())
    rare = {
        title: rows_in
        for title, rows_in in _RARE_COLUMNS.items()
        if any(map(rows_in, totals.values()))
    }
    titles = ["algorithm", "rows", "worst ratio", "mean ratio"]
    titles += [*NOTION_NAMES.values(), *notions.values()]
    if has_pareto:
        titles.append("Pareto optimal")
    lines = [[*titles, *rare]]
    for name, counts in totals.items():
        line = [name, f"{counts['rows']:,}", _figure(counts.worst_ratio)]
        line.append(_mean(counts.ratio_sum, counts["ratios"]))
        line += [_standard_rate(counts, notion) for notion in NOTION_NAMES]
        line += [percent(counts.met(notion), counts.decided(notion)) for notion in notions]
        if has_pareto:
            line.append(percent(counts["pareto_optimal"], counts.pareto_decided))
        line += [f"{rows_in(counts):,}" for rows_in in rare.values()]
        lines.append(line)
    return lines


def answer_lines(totals: Totals, questions: Mapping[str, str]) -> list[list[str]]:
    """The titles, and a line for each question with its answers. Empty if no question has rows."""
    lines = []
    for name, counts in totals.items():
        if name in questions:
            answers = [f"{counts[status]:,}" for status in ("ok", "none_exists", "undecided")]
            mean_value = _mean(counts.value_sum, counts["values"])
            lines.append([name, *answers, mean_value, questions[name]])
    titles = ["question", "found", "none exists", "undecided", "mean value", "meaning"]
    return [titles, *lines] if lines else []


def cell_table(cells: Mapping[str, Cell], titles: list[str], figures: dict[str, list[str]]) -> str:
    """Three figures for some of the `cells`, with the settings that tell them apart, if any."""
    settings = distinctions(cells)
    lines = [["cell", *titles, "settings"]]
    lines += [[cell, *numbers, settings[cell]] for cell, numbers in figures.items()]
    if not any(settings.values()):
        lines = [line[:-1] for line in lines]
    return table(lines, "<>>>")


def describe_outcome(totals: Totals, location: Location, manifest: Manifest) -> Iterator[str]:
    """The counts that decide how far the rows can be trusted, and examples of what went wrong."""
    counts = RowCounts()
    for of_algorithm in totals.values():
        counts.add(of_algorithm)
    yield (
        f"{counted(counts['rows'], 'row')}: {counted(counts[VIOLATION], 'violation')}, "
        f"{counts.failed:,} failed, {counts['inexact']:,} with inexact shares, "
        f"{counts['big_integers']:,} on the big-integer path."
    )
    yield from _describe_open_verdicts(counts, manifest.notions)
    if counts.failed:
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
        lines.append("Values (a row for each agent; d marks a good that she can divide):")
        lines.append(textwrap.indent(example.instance, "  "))
    if example.file:
        lines.append(f"Saved as {location.show(example.file)}")
    lines.append(
        f"subdiv replay {shlex.quote(location.label)} "
        f"--cell {example.cell} --instance {example.index}"
    )
    title = f"{example.algorithm} {what} on instance {example.index} of {example.cell}"
    return title + "\n" + textwrap.indent("\n".join(lines), "  ")


def _describe_open_verdicts(counts: RowCounts, notions: Mapping[str, str]) -> Iterator[str]:
    """A sentence for each reason why a figure of the table is a bound, or leaves rows out."""
    if any(map(counts.uncounted, NOTION_NAMES)):
        yield "?: an earlier subdiv kept no total of this. The rows have it, and so has the report."
    if counts["inexact"]:
        yield "An inexact ratio is a lower bound. A higher node_budget or epsilon=0 tightens it."
    for notion, label in notions.items():
        if still_open := counts["judged"] - counts.decided(notion):
            yield (
                f"Inexact shares leave {label} open in {counted(still_open, 'row')}, which its "
                "rates leave out."
            )
    if undecided := counts["pareto_asked"] - counts.pareto_decided:
        yield (
            f"Pareto optimality is undecided in {counted(undecided, 'row')}, which its rates leave "
            "out. A higher solver_budget decides more."
        )


def _examples(totals: Totals) -> list[Example]:
    """The first failure of each algorithm and kind, violations ahead of the rest."""
    firsts: dict[tuple[str, str], Example] = {}
    for counts in totals.values():
        for example in sorted(counts.examples):
            if example.is_failure:
                firsts.setdefault((example.algorithm, example.kind), example)
    # A failed distribution or metric fails the row of every algorithm alike, so show it once.
    distinct: dict[object, Example] = {}
    for example in firsts.values():
        is_shared = example.message.startswith(("distribution ", "metric "))
        distinct.setdefault(example.message if is_shared else example, example)
    return sorted(distinct.values(), key=lambda example: example.kind != VIOLATION)[:_MOST_EXAMPLES]


def _standard_rate(counts: RowCounts, notion: str) -> str:
    return "?" if counts.uncounted(notion) else percent(counts[notion], counts["judged"])


def _mean(total: float, count: int) -> str:
    return _figure(total / count if count else None)


def _figure(number: float | None) -> str:
    return "-" if number is None else f"{number:,.4f}"
