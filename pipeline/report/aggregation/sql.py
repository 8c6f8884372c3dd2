"""The DuckDB queries that reduce one chunk of rows to small tables.

They read the table `rows`, which `scan.read_rows` builds. No name of a user's enters the SQL: cells
and algorithms are codes, and measures and verdicts are numbered columns. Those are null wherever a
row does not count, so every aggregate skips such rows. The standard measures come first, in the
order of `STANDARD_MEASURES`.
"""

from collections.abc import Sequence
from typing import NamedTuple

from pipeline.report.result_names import QUANTILES, STANDARD_MEASURES
from pipeline.store.schema import FAILED_STATUSES
from subdiv.solvers.branches import FEWEST_UNPROVEN, NOT_ATTAINED, UNCONFIRMED

#: The further columns that the queries read, under their own names.
DETAILS = ("branch", "message", "guarantee_met", "mms_exact", "big_integers")

#: The bins of the MMS ratio's histogram are so narrow that 1/2 and 2/3 are edges.
BINS_PER_UNIT = 240
#: This bin has every ratio from 8 on.
LAST_BIN = 8 * BINS_PER_UNIT
#: How many example rows are kept of each kind.
MOST_EXAMPLES = 5
#: Two stored floats this close, relative to the larger, are two roundings of one number.
_TIE = 1e-12
#: A ratio is "near the best" if it misses at most this fraction, as cuts at whole ticks may.
_NEAR = 1e-4


def measure_column(number: int) -> str:
    return f"m{number}"


def verdict_column(number: int) -> str:
    return f"v{number}"


_RATIO = measure_column(STANDARD_MEASURES.index("mms_ratio"))
_DISCARDED = measure_column(STANDARD_MEASURES.index("discarded_goods"))
_IS_VIOLATION = "status = 'ok' AND guarantee_met IS FALSE"
_IS_UNCONFIRMED = f"status = 'undecided' AND branch = '{UNCONFIRMED}'"
#: The columns of `counts`, each with the condition on the rows that it counts.
_COUNTED = {
    "ok": "status = 'ok'",
    "failed": f"status IN {FAILED_STATUSES}",
    "undecided": "status = 'undecided'",
    "unconfirmed": _IS_UNCONFIRMED,
    "fewest_unproven": f"branch = '{FEWEST_UNPROVEN}'",
    "none_exists": "status = 'none_exists'",
    "violations": _IS_VIOLATION,
    "no_ratio": f"status = 'ok' AND {_RATIO} IS NULL",
    "inexact": "NOT mms_exact",
    "big_integers": "big_integers",
    "discarding": f"{_DISCARDED} > 0",
    "not_attained": f"status = 'ok' AND branch = '{NOT_ATTAINED}'",
}

BRANCHES = """
    SELECT cell, algorithm, branch, count(*) AS count
    FROM rows WHERE status = 'ok' AND branch <> '' GROUP BY ALL"""

# The 1e-9 keeps a ratio of exactly 2/3 in the bin that starts there, however it was rounded.
HISTOGRAM = f"""
    SELECT cell, algorithm, least(floor({_RATIO} * {BINS_PER_UNIT} + 1e-9), {LAST_BIN})::INT AS bin,
        count(*) AS count
    FROM rows WHERE {_RATIO} IS NOT NULL GROUP BY ALL"""


def counts(verdicts: int) -> str:
    """Count the rows of each sort, and for each verdict those that pass and those that have it."""
    conditions = dict(_COUNTED)
    for verdict in map(verdict_column, range(verdicts)):
        conditions[f"{verdict}_passed"] = verdict
        conditions[f"{verdict}_count"] = f"{verdict} IS NOT NULL"
    columns = [f"count(*) FILTER ({condition}) AS {name}" for name, condition in conditions.items()]
    return f"""
        SELECT cell, algorithm, count(*) AS "rows", {", ".join(columns)}
        FROM rows GROUP BY ALL"""


def moments(measure: int) -> str:
    return f"""
        SELECT cell, algorithm, {measure} AS measure, {_moments_of(measure_column(measure))}
        FROM rows GROUP BY cell, algorithm"""


def quantiles(measure: int) -> str:
    """The `QUANTILES` of a measure, interpolated linearly between ranks."""
    columns = [f"found[{place}] AS {name}" for place, name in enumerate(QUANTILES, start=1)]
    return f"""
        SELECT cell, algorithm, {measure} AS measure, {", ".join(columns)} FROM (
            SELECT cell, algorithm,
                quantile_cont({measure_column(measure)}, {list(QUANTILES.values())}) AS found
            FROM rows GROUP BY cell, algorithm)"""


def pairs(measure: int, algorithms: Sequence[int]) -> str:
    """For each pair of these algorithms, the moments and signs of their difference in a measure."""
    paired = _paired(measure_column(measure), algorithms, "ours.algorithm < theirs.algorithm")
    return f"""
        SELECT cell, algorithm, other, {measure} AS measure, {_moments_of("difference")},
            count(*) FILTER (difference > 0) AS wins,
            count(*) FILTER (difference = 0) AS ties,
            count(*) FILTER (difference < 0) AS losses
        FROM {paired} GROUP BY cell, algorithm, other"""


def gaps(best: int, algorithms: Sequence[int]) -> str:
    """The moments of the best MMS ratio less each algorithm's, and how often that is nearly 0."""
    return f"""
        SELECT cell, algorithm, {_moments_of("0 - difference")},
            count(*) FILTER (difference >= -{_NEAR} * others_number) AS near_best
        FROM {_paired_with_best(best, algorithms)} GROUP BY cell, algorithm"""


def fractions_of_best(best: int, algorithms: Sequence[int]) -> str:
    """The moments of each algorithm's MMS ratio over the best, where the best is not 0."""
    return f"""
        SELECT cell, algorithm, {_moments_of("1 + difference / nullif(others_number, 0)")}
        FROM {_paired_with_best(best, algorithms)} GROUP BY cell, algorithm"""


class _ExampleKind(NamedTuple):
    """Three SQL expressions. Of the rows that meet `condition`, the lowest in `rank` are kept."""

    name: str
    condition: str
    rank: str = "0"


def examples(value_measure: int | None) -> str:
    """The first few rows of each kind that a reader may want to replay.

    `value_measure` is the number of the measure that holds the questions' values, if any does.
    """
    kinds = [
        _ExampleKind("'lowest_ratio'", f"{_RATIO} IS NOT NULL", _RATIO),
        _ExampleKind("'most_discarded'", f"{_DISCARDED} > 0", f"(-{_DISCARDED})"),
        _ExampleKind("'violation'", _IS_VIOLATION),
        _ExampleKind(f"if({_IS_UNCONFIRMED}, 'unconfirmed', status)", "status <> 'ok'"),
    ]
    value = "NULL::DOUBLE"
    if value_measure is not None:
        value = measure_column(value_measure)
        kinds += [
            _ExampleKind("'lowest_value'", f"status = 'ok' AND {value} IS NOT NULL", value),
            _ExampleKind(
                "'highest_value'", f"status = 'ok' AND {value} IS NOT NULL", f"(-{value})"
            ),
            _ExampleKind("'unlimited'", f"status = 'ok' AND {value} IS NULL"),
        ]
    return " UNION ALL ".join(
        f"""(SELECT cell, algorithm, {kind.name} AS kind, {kind.rank}::DOUBLE AS rank, instance,
                {_RATIO} AS mms_ratio, mms_exact, {_DISCARDED} AS discarded_goods,
                {value} AS value, message
            FROM rows WHERE {kind.condition}
            QUALIFY row_number() OVER (PARTITION BY cell, algorithm, kind ORDER BY rank, instance)
                <= {MOST_EXAMPLES})"""
        for kind in kinds
    )


def _moments_of(number: str) -> str:
    """`squares` is the sum of squared deviations from the mean. `favg` uses Kahan's summation."""
    return f"""count({number}) AS count, favg({number}) AS mean,
        var_pop({number}) * count({number}) AS squares,
        min({number}) AS min, max({number}) AS max"""


def _paired(column: str, algorithms: Sequence[int], which_pairs: str) -> str:
    """A subquery with the difference in a column, on each instance where both of a pair have it."""
    side = f"""(
        SELECT cell, instance, algorithm, {column} AS x FROM rows
        WHERE {column} IS NOT NULL AND list_contains({list(algorithms)}::INT[], algorithm))"""
    is_tie = f"abs(ours.x - theirs.x) <= {_TIE} * greatest(abs(ours.x), abs(theirs.x))"
    return f"""(
        SELECT cell, ours.algorithm, theirs.algorithm AS other, theirs.x AS others_number,
            if({is_tie}, 0, ours.x - theirs.x) AS difference
        FROM {side} ours JOIN {side} theirs USING (cell, instance) WHERE {which_pairs})"""


def _paired_with_best(best: int, algorithms: Sequence[int]) -> str:
    return _paired(_RATIO, algorithms, f"theirs.algorithm = {best} AND ours.algorithm <> {best}")
