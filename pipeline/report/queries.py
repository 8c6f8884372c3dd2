"""The SQL that reduces one part of rows to small tables.

It reads the table `rows`, in which measure number i is the column `m{i}`. The MMS ratio is `m0`.
Verdict number i is `v{i}`. Measures and verdicts are null where the status is not ok. No name of a
user's enters the SQL.
"""

from collections.abc import Sequence

from pipeline.store.schema import FAILED_STATUSES

#: The further columns that the queries read, under their own names.
DETAILS = ("branch", "message", "guarantee_met", "mms_exact", "big_integers")
MEASURES = ("mms_ratio", "utilitarian", "nash", "egalitarian", "discarded_goods")
QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}

#: Bins of the ratio's histogram per unit, so that 1/2 and 2/3 are edges, and where they end.
BINS_PER_UNIT, LAST_BIN = 240, 240 * 8
#: How many rows are kept of each kind of notable row.
EXAMPLES = 5
#: Two stored floats this close, relative to the larger, are two roundings of one number.
TIE = 1e-12
#: Cuts on the grid miss an exact optimum by less than this share of it.
NEAR = 1e-4

_DISCARDED = f"m{MEASURES.index('discarded_goods')}"
_VIOLATION = "status = 'ok' AND guarantee_met IS FALSE"
_UNCONFIRMED = "status = 'undecided' AND branch = 'unconfirmed'"
_COUNTED = {
    "ok": "status = 'ok'",
    "failed": f"status IN {FAILED_STATUSES}",
    "undecided": "status = 'undecided'",
    "unconfirmed": _UNCONFIRMED,
    "fewest_unproven": "branch = 'search_fewest_unproven'",
    "none_exists": "status = 'none_exists'",
    "violations": _VIOLATION,
    "no_ratio": "status = 'ok' AND m0 IS NULL",
    "inexact": "NOT mms_exact",
    "big_integers": "big_integers",
    "discarding": f"{_DISCARDED} > 0",
    "not_attained": "status = 'ok' AND branch = 'z3_not_attained'",
}

BRANCHES = """
    SELECT cell, algorithm, branch, count(*) AS count
    FROM rows WHERE status = 'ok' AND branch <> '' GROUP BY ALL"""

HISTOGRAM = f"""
    SELECT cell, algorithm, least(floor(m0 * {BINS_PER_UNIT} + 1e-9), {LAST_BIN})::INT AS bin,
        count(*) AS count
    FROM rows WHERE m0 IS NOT NULL GROUP BY ALL"""


def counts(verdicts: int) -> str:
    tests = dict(_COUNTED)
    for code in range(verdicts):
        tests |= {f"v{code}_passed": f"v{code}", f"v{code}_count": f"v{code} IS NOT NULL"}
    return f"""
        SELECT cell, algorithm, count(*) AS "rows",
            {", ".join(f"count(*) FILTER ({test}) AS {name}" for name, test in tests.items())}
        FROM rows GROUP BY ALL"""


def _moments(value: str) -> str:
    return f"""count({value}) AS count, favg({value}) AS mean,
        var_pop({value}) * count({value}) AS squares, min({value}) AS min, max({value}) AS max"""


def moments(measure: int) -> str:
    return f"""
        SELECT cell, algorithm, {measure} AS measure, {_moments(f"m{measure}")}
        FROM rows GROUP BY cell, algorithm"""


def quantiles(measure: int) -> str:
    picked = ", ".join(f"found[{i}] AS {name}" for i, name in enumerate(QUANTILES, start=1))
    return f"""
        SELECT cell, algorithm, {measure} AS measure, {picked} FROM (
            SELECT cell, algorithm, quantile_cont(m{measure}, {[*QUANTILES.values()]}) AS found
            FROM rows GROUP BY cell, algorithm)"""


def _paired(measure: int, algorithms: Sequence[int], condition: str) -> str:
    """One row for each instance on which both algorithms of a pair have the measure."""
    side = f"""(
        SELECT cell, instance, algorithm, m{measure} AS x FROM rows
        WHERE m{measure} IS NOT NULL AND list_contains({list(algorithms)}::INT[], algorithm))"""
    return f"""(
        SELECT cell, a.algorithm, b.algorithm AS other, b.x AS theirs,
            if(abs(a.x - b.x) <= {TIE} * greatest(abs(a.x), abs(b.x)), 0, a.x - b.x) AS lead
        FROM {side} a JOIN {side} b USING (cell, instance) WHERE {condition})"""


def pairs(measure: int, algorithms: Sequence[int]) -> str:
    return f"""
        SELECT cell, algorithm, other, {measure} AS measure, {_moments("lead")},
            count(*) FILTER (lead > 0) AS wins, count(*) FILTER (lead = 0) AS ties,
            count(*) FILTER (lead < 0) AS losses
        FROM {_paired(measure, algorithms, "a.algorithm < b.algorithm")}
        GROUP BY cell, algorithm, other"""


def gaps(best: int, algorithms: Sequence[int]) -> str:
    """Measure 0 is the best ratio less the algorithm's, and 1 the algorithm's over the best."""
    paired = _paired(0, algorithms, f"b.algorithm = {best} AND a.algorithm <> {best}")
    return " UNION ALL ".join(
        f"""SELECT cell, algorithm, {measure} AS measure, {_moments(value)},
                count(*) FILTER (lead >= -{NEAR} * theirs) AS near_best
            FROM {paired} GROUP BY cell, algorithm"""
        for measure, value in enumerate(("0 - lead", "1 + lead / nullif(theirs, 0)"))
    )


def notable(value: int | None) -> str:
    """The first rows of each kind. `value` is the measure that holds the questions' numbers."""
    number = "NULL::DOUBLE" if value is None else f"m{value}"
    kinds = [
        ("'lowest_ratio'", "m0 IS NOT NULL", "m0"),
        ("'most_discarded'", f"{_DISCARDED} > 0", f"(-{_DISCARDED})"),
        ("'violation'", _VIOLATION, "0"),
        (f"if({_UNCONFIRMED}, branch, status)", "status <> 'ok'", "0"),
    ]
    if value is not None:
        kinds += [
            ("'lowest_value'", f"status = 'ok' AND {number} IS NOT NULL", number),
            ("'highest_value'", f"status = 'ok' AND {number} IS NOT NULL", f"(-{number})"),
            ("'unlimited'", f"status = 'ok' AND {number} IS NULL", "0"),
        ]
    return " UNION ALL ".join(
        f"""(SELECT cell, algorithm, {kind} AS kind, {rank}::DOUBLE AS rank, instance,
                m0 AS mms_ratio, mms_exact, {_DISCARDED} AS discarded_goods, {number} AS value,
                message
            FROM rows WHERE {test}
            QUALIFY row_number() OVER (PARTITION BY cell, algorithm, kind ORDER BY rank, instance)
                <= {EXAMPLES})"""
        for kind, test, rank in kinds
    )
