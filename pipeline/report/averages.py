"""Averages over cells, taken only where every side of a comparison has the same cells."""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations

import pandas as pd

from pipeline.report.settings import RunSettings, levels, listed
from subdiv.text.phrases import counted

#: How many of the commonest patterns are tried, with their overlaps, as the block's sides.
_PATTERNS = 40
#: Cells that differ in one of these have independent values.
RANDOM_STREAM = ("distribution", "agents", "goods", "seed")
SIZE_AND_ALGORITHM = ["agents", "algorithm"]
_COUNTED = ["rows", "failed", "undecided", "violations", "no_ratio", "inexact"]


def largest_block(
    frame: pd.DataFrame, sides: Sequence[str], varying: Sequence[str] = (), *, over: Sequence[str]
) -> pd.DataFrame:
    """The rows of the largest complete block found in `frame`.

    In a complete block, every combination of the `sides` columns occurs with every combination of
    the `over` columns. One of the `varying` columns, if any are named, must take several values.
    """
    if frame.empty:
        return frame
    side, context = group_codes(frame, sides), group_codes(frame, over)
    level = dict(zip(side, group_codes(frame, varying), strict=True))
    pattern_of = side.groupby(context).agg(frozenset)
    patterns = Counter(pattern_of)

    def size(block: frozenset) -> int:
        levels = len({level[code] for code in block})
        if varying and levels < 2:
            return 0
        contexts = sum(count for pattern, count in patterns.items() if block <= pattern)
        # One more point along the axis tells more than one more setting to average over.
        return len(block) * contexts * levels**2

    common = sorted(patterns, key=lambda pattern: -patterns[pattern] * len(pattern))[:_PATTERNS]
    overlaps = [first & second for first, second in combinations(common, 2)]
    best = max(dict.fromkeys([*common, *overlaps, frozenset.intersection(*patterns)]), key=size)
    complete = pattern_of.index[[best <= pattern for pattern in pattern_of]]
    return frame[side.isin(best) & context.isin(complete) & (size(best) > 0)]


def comparable(
    frame: pd.DataFrame,
    sides: Sequence[str] = (),
    varying: Sequence[str] = (),
    *,
    over: Sequence[str] = ("cell",),
) -> pd.DataFrame:
    """For each number of agents, the largest block in which all algorithms share their cells."""
    blocks = [
        largest_block(part, ["algorithm", *sides], varying, over=over)
        for _, part in frame.groupby("agents")
    ]
    return pd.concat(blocks) if blocks else frame


def pool(frame: pd.DataFrame, by: Sequence[str], averaged: Sequence[str] = ()) -> pd.DataFrame:
    """Averages in which every cell weighs the same, with the count of cells and of instances."""
    keys = group_codes(frame, by)
    groups = frame.groupby(keys)
    pooled = frame[list(by)].set_index(keys)[~keys.duplicated().to_numpy()]
    pooled = pooled.assign(cells=groups.size(), count=groups["count"].sum())
    centre = "mean" if "mean" in frame else "rate"
    for name in (centre, *averaged):
        pooled[name] = groups[name].mean().where(groups[name].count() == pooled["cells"])
    for limit, sign in (("low", -1), ("high", 1)):
        margin = _joint_margin(frame, (frame[limit] - frame[centre]).abs(), keys)
        pooled[limit] = pooled[centre] + sign * margin / pooled["cells"]
    if "min" in frame:
        pooled["min"] = groups["min"].min()
    return pooled.reset_index(drop=True)


def _joint_margin(frame: pd.DataFrame, margins: pd.Series, keys: pd.Series) -> pd.Series:
    """The margin of a sum over cells, which is missing if that of one cell is.

    Cells that draw on one random stream are not independent, so their margins add up in full. That
    holds whatever their correlation. Those of different streams add as squares.
    """
    streams = group_codes(frame, [name for name in RANDOM_STREAM if name in frame])
    squares = margins.groupby([keys, streams]).sum() ** 2
    return (squares.groupby(level=0).sum() ** 0.5).mask(margins.isna().groupby(keys).any())


def left_out(frame: pd.DataFrame, kept: pd.DataFrame) -> str:
    """A sentence on what `kept`, a part of `frame`, lacks. Empty if it lacks nothing."""
    total, missing = frame["cell"].nunique(), frame["cell"].nunique() - kept["cell"].nunique()
    parts = [f"{missing:,} of {total:,} cells"] if missing else []
    partly = frame[frame["cell"].isin(kept["cell"])].drop(kept.index)
    partly = pd.concat([partly, frame[~frame["algorithm"].isin(kept["algorithm"])]])
    for name, rows in partly.groupby("algorithm"):
        sizes = ", ".join(map(str, sorted(set(rows["agents"]))))
        parts.append(f"{name} (n = {sizes})")
    return f" Left out, to compare like with like: {'; '.join(parts)}." if parts else ""


def averaged_over(block: pd.DataFrame, others: Sequence[str], by: Sequence[str]) -> str:
    """A sentence that names what `pool(block, by)` averages over, among the `others` settings."""
    points = group_codes(block, by)
    mixed, fixed = [], []
    for name in (name for name in others if name in block):
        values = [value for value in levels(block[name]) if value is not None or "." not in name]
        if (group_codes(block, [name]).groupby(points).nunique() > 1).any():
            mixed.append(f"{name} ({listed(name, values)})")
        elif len(values) == 1:
            fixed.append(f"{name} = {listed(name, values)}")
    least, most = block["count"].groupby(points).sum().agg(["min", "max"])
    instances = f"{least:,} to " * (least < most) + counted(int(most), "instance")
    text = f" Each value is over {instances}" + f", with {', '.join(fixed)}" * bool(fixed)
    return text + f", pooled over {'; '.join(mixed)}, where cells weigh equally" * bool(mixed) + "."


def unlike(
    block: pd.DataFrame, others: Sequence[str], by: Sequence[str], apart: Sequence[str]
) -> str:
    """A warning if values that stand side by side rest on different settings, or nothing."""
    points = group_codes(block, by)
    panels = group_codes(block, apart).groupby(points).first()

    def differ(names: Sequence[str]) -> bool:
        contexts = group_codes(block, names).groupby(points).agg(frozenset)
        return bool((contexts.groupby(panels).nunique() > 1).any())

    if not differ(others):
        return ""
    names = ", ".join(name for name in others if differ([name])) or "their other settings"
    return f" Compare with care: the values also differ in {names}."


def group_codes(frame: pd.DataFrame, columns: Sequence[str]) -> pd.Series:
    """For each row, the number of its combination of values, counted in order of appearance."""
    if not columns:
        return pd.Series(0, index=frame.index)
    codes = frame.groupby(list(columns), dropna=False, sort=False).ngroup()
    return pd.Series(pd.factorize(codes)[0], index=frame.index)


def rivals(frame: pd.DataFrame, settings: RunSettings) -> pd.DataFrame:
    """The rows of algorithms that compete, in cells where they have something to count."""
    return frame[~settings.are_questions(frame) & (frame["count"] > 0)]


def rate_of(rates: pd.DataFrame, notion: str) -> pd.DataFrame:
    """One notion of the rates frame, under the names rate, low, high and count."""
    names = {notion: "rate"} | {f"{notion}_{part}": part for part in ("low", "high", "count")}
    return rates.loc[:, :"algorithm"].join(rates[list(names)].rename(columns=names))


def by_size_and_algorithm(frame: pd.DataFrame, algorithms: Sequence[str]) -> pd.DataFrame:
    places = pd.Index(algorithms).get_indexer(frame["algorithm"])
    ordered = frame.assign(place=places).sort_values(["agents", "place"], ignore_index=True)
    return ordered.drop(columns="place")


def overview(summary: pd.DataFrame, rates: pd.DataFrame, settings: RunSettings) -> pd.DataFrame:
    """For each number of agents, the algorithms side by side on the cells that all of them ran."""
    notions = settings.results.all_notions
    ran = rivals(summary.assign(count=summary["rows"]), settings)
    block = summary.loc[comparable(ran).index].join(rates[notions])
    # A cell in which one algorithm has no ratio at all counts for nobody's mean.
    keys = [block[key] for key in SIZE_AND_ALGORITHM]
    has_some = block["count"].groupby(keys).transform("sum") > 0
    gaps = block["cell"][has_some & (block["count"] == 0)]
    ratios = pool(block[~block["cell"].isin(gaps)], SIZE_AND_ALGORITHM)

    frame = pool(block, SIZE_AND_ALGORITHM, notions)
    frame = frame[[*SIZE_AND_ALGORITHM, "cells", *notions]]
    totals = block.groupby(SIZE_AND_ALGORITHM).agg(dict.fromkeys(_COUNTED, "sum") | {"min": "min"})
    ratios = ratios.rename(columns={"cells": "mean_cells"}).drop(columns=["count", "min"])
    frame = frame.merge(totals.reset_index()).merge(ratios, how="left")
    frame["mean_cells"] = frame["mean_cells"].fillna(0).astype(int)
    spread = ["mean_cells", "mean", "low", "high", "min"]
    return by_size_and_algorithm(
        frame[[*SIZE_AND_ALGORITHM, "cells", *_COUNTED, *spread, *notions]],
        settings.in_order(frame["algorithm"]),
    )
