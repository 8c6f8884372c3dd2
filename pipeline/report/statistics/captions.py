"""The sentences of a caption that say what was pooled, what was left out, and what is not proven.

Each is empty if there is nothing to say, and otherwise starts with a blank, ready to be appended.
"""

from collections.abc import Sequence

import pandas as pd

from pipeline.report.result_names import PARETO_EXACT, ResultKind
from pipeline.report.settings import levels, list_levels
from pipeline.report.statistics.aggregated_run import AggregatedRun
from pipeline.report.statistics.cell_selection import MatchedCells
from pipeline.report.statistics.frames import count_unlimited
from pipeline.report.statistics.pooling import group_codes
from subdiv.text.phrases import counted


def averaged_over(cells: MatchedCells) -> str:
    """How many instances a point has, and which of the other settings are fixed or pooled."""
    block = cells.block
    point = group_codes(block, cells.by)
    fixed, pooled = [], []
    for name in cells.others:
        if len(cells.selection.chosen.get(name, ())) == 1:
            continue  # the sentence on the filter names it
        values = levels(block[name])
        if "." in name:  # of a parameter, None only means another distribution
            values = [value for value in values if value is not None]
        if (group_codes(block, [name]).groupby(point).nunique() > 1).any():
            pooled.append(f"{name} ({list_levels(name, values)})")
        elif len(values) == 1:
            fixed.append(f"{name} = {list_levels(name, values)}")

    sizes = block["count"].groupby(point).sum()
    instances = counted(int(sizes.max()), "instance")
    if sizes.min() < sizes.max():
        instances = f"{sizes.min():,} to {instances}"
    text = f" Each value is over {instances}"
    if fixed:
        text += f", with {', '.join(fixed)}"
    if pooled:
        text += f", pooled over {'; '.join(pooled)}, where cells weigh equally"
    return text + "."


def left_out(cells: MatchedCells) -> str:
    """The cells that matching dropped, and the algorithms that it dropped from other cells."""
    candidates, block = cells.candidates, cells.block
    parts = []
    total = candidates["cell"].nunique()
    if missing := total - block["cell"].nunique():
        parts.append(f"{missing:,} of {total:,} cells")
    dropped = candidates.drop(block.index)
    is_in_kept_cell = dropped["cell"].isin(block["cell"])
    is_gone_altogether = ~dropped["algorithm"].isin(block["algorithm"])
    for name, entries in dropped[is_in_kept_cell | is_gone_altogether].groupby("algorithm"):
        sizes = ", ".join(map(str, sorted(set(entries["agents"]))))
        parts.append(f"{name} (n = {sizes})")
    return f" Left out, to compare like with like: {'; '.join(parts)}." if parts else ""


def unlike_contexts(cells: MatchedCells) -> str:
    """A warning if the points of one panel average over different settings."""
    block = cells.block
    point = group_codes(block, cells.by)
    panel_of = group_codes(block, cells.panel_settings).groupby(point).first()

    def differ_in(names: Sequence[str]) -> bool:
        contexts_of = group_codes(block, names).groupby(point).agg(frozenset)
        return bool((contexts_of.groupby(panel_of).nunique() > 1).any())

    if not differ_in(cells.others):
        return ""
    names = ", ".join(name for name in cells.others if differ_in([name]))
    return f" Compare with care: the values also differ in {names or 'their other settings'}."


def missing_rows(
    run: AggregatedRun, result: str, results: pd.DataFrame, cells: MatchedCells
) -> str:
    """The rows that a mean or a rate leaves out. `results` is what `cell_results` gave."""
    if run.settings.results.kind_of(result) is ResultKind.ANSWER:
        return _missing_answers(cells.block)
    if run.settings.results.is_value(result):
        return _missing_values(run, result, results)
    total = results["rows"].sum()
    missing = total - results["count"].sum()
    if not missing:
        return ""
    why = "are left out, as they are undecided, failed or have no value"
    return f" {missing:,} of {total:,} rows for {result} {why}."


def inexact_pareto(run: AggregatedRun, entries: pd.DataFrame) -> str:
    """The Pareto verdicts of these cells and algorithms that rest on a solver's tolerance."""
    if PARETO_EXACT not in run.settings.results.verdicts:
        return ""
    totals = _counts_behind(run, entries).sum(numeric_only=True)
    inexact = totals[f"{PARETO_EXACT}_count"] - totals[f"{PARETO_EXACT}_passed"]
    if not inexact:
        return ""
    return (
        f" {inexact:,} of {totals['pareto_optimal_count']:,} Pareto verdicts rest on a solver's "
        "tolerance. They count as optimal, and are not proven."
    )


def _missing_answers(block: pd.DataFrame) -> str:
    undecided, failed, total = block[["undecided", "failed", "count"]].sum()
    if not undecided and not failed:
        return ""
    also = f" and {failed:,} failed" if failed else ""
    return (
        f" Of {total:,} instances, {undecided:,} are undecided{also}. They "
        "count as neither yes nor no: the rate is over the others, and its range shows what "
        "it could be with them."
    )


def _missing_values(run: AggregatedRun, result: str, results: pd.DataFrame) -> str:
    """A mean of prices leaves out the dearest instances, so each reason is named."""
    counts = _counts_behind(run, results)
    # Where a count is answered no, it has the value 0.
    is_count = counts["algorithm"].map(run.settings.ids.question_kind) == "count"
    reasons = {
        "with no such allocation": counts["none_exists"][~is_count].sum(),
        "with no limit": count_unlimited(counts, run.moments, run.settings).sum(),
        "undecided": counts["undecided"].sum(),
        "with no proof of the fewest discards": counts["fewest_unproven"].sum(),
        "failed": counts["failed"].sum(),
    }
    text = ""
    if listed := [f"{count:,} {reason}" for reason, count in reasons.items() if count]:
        text += f" Left out of {counts['rows'].sum():,} rows for {result}: {', '.join(listed)}."
    if limits := counts["not_attained"].sum():
        text += f" In {limits:,} rows for {result}, the value is approached but not attained."
    return text


def _counts_behind(run: AggregatedRun, entries: pd.DataFrame) -> pd.DataFrame:
    """The run's counts for the cells and algorithms that these entries come from."""
    ids = entries.get("stored_id", entries["algorithm"])
    return entries[["cell"]].assign(algorithm=ids).drop_duplicates().merge(run.counts)
