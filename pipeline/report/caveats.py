"""Sentences on the rows that a mean or a rate leaves out, or that rest on no proof."""

import pandas as pd

from pipeline.report.fitting import is_value
from pipeline.report.results import PARETO_EXACT
from pipeline.report.statistics import Evidence


def missing_rows(evidence: Evidence, result: str, ran: pd.DataFrame, data: pd.DataFrame) -> str:
    if "at_most" in data:
        undecided, failed, total = data[["undecided", "failed", "count"]].sum()
        if not undecided + failed:
            return ""
        also = f" and {failed:,} failed" if failed else ""
        return (
            f" Of {total:,} instances, {undecided:,} are undecided{also}. They "
            "count as neither yes nor no: the rate is over the others, and its range shows what "
            "it could be with them."
        )
    if is_value(result, evidence.settings):
        return _missing_values(evidence, result, ran)
    total, missing = ran["rows"].sum(), (ran["rows"] - ran["count"]).sum()
    why = "are left out, as they are undecided, failed or have no value"
    return f" {missing:,} of {total:,} rows for {result} {why}." if missing else ""


def _missing_values(evidence: Evidence, result: str, ran: pd.DataFrame) -> str:
    """A mean of prices leaves out the dearest instances, so each reason is named."""
    counts = _counts_behind(evidence, ran)
    questions = counts["algorithm"].map(evidence.settings.roster.question)
    is_count = questions.map(lambda question: question.kind == "count")
    reasons = {
        "with no such allocation": counts["none_exists"][~is_count].sum(),
        "with no limit": evidence.frames.unlimited(counts).sum(),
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


def inexact_pareto(evidence: Evidence, block: pd.DataFrame) -> str:
    """A sentence on the Pareto verdicts of these cells and algorithms that are not proven."""
    if PARETO_EXACT not in evidence.settings.results.verdicts:
        return ""
    totals = _counts_behind(evidence, block).sum(numeric_only=True)
    inexact = totals["pareto_exact_count"] - totals["pareto_exact_passed"]
    if not inexact:
        return ""
    return (
        f" {inexact:,} of {totals['pareto_optimal_count']:,} Pareto verdicts rest on a solver's "
        "tolerance. They count as optimal, and are not proven."
    )


def _counts_behind(evidence: Evidence, block: pd.DataFrame) -> pd.DataFrame:
    ids = block.get("stored_id", block["algorithm"])
    return block[["cell"]].assign(algorithm=ids).drop_duplicates().merge(evidence.frames.counts)
