"""Averages over cells, and the choice of cells that makes two such averages comparable.

A point of a figure usually stands for several cells: the mean ratio at n = 3 covers every number
of goods. The frames here have an entry for each cell and algorithm.

**Which cells.** If one algorithm ran on 6 and 8 goods and another on 6 alone, their averages
differ for no fault of theirs. So points that are compared rest on a *complete block*, in which
every point has every *context*, a combination of the settings that are averaged over.

**Weights.** Each cell weighs the same, however many instances it has.

**Intervals.** The margin of an average is made from the margins of its cells, Student's or
Wilson's, the lower and the upper apart. Those of independent cells add as squares (the method of
variance estimates recovery, or "square and add"). But cells with one distribution, size and seed
draw their values from one random stream. Their margins add in full, which is the limit at perfect
correlation, and errs on the wide side for any other.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations

import pandas as pd

#: The settings that key an instance's random numbers, as in `pipeline/generate/streams.py`.
_RANDOM_STREAM = ("distribution", "agents", "goods", "seed")
#: How many of the commonest patterns `largest_block` tries.
_PATTERNS_TRIED = 40


def group_codes(frame: pd.DataFrame, columns: Sequence[str]) -> pd.Series:
    """Number the combinations of these columns' values from 0, in the order of first appearance."""
    if not columns:
        return pd.Series(0, index=frame.index)
    codes = frame.groupby(list(columns), dropna=False, sort=False).ngroup()
    renumbered, _ = pd.factorize(codes)
    return pd.Series(renumbered, index=frame.index)


def largest_block(
    frame: pd.DataFrame, by: Sequence[str], over: Sequence[str], must_vary: Sequence[str] = ()
) -> pd.DataFrame:
    """The entries of a large complete block, whose points are `by` and contexts `over` columns.

    If any columns `must_vary`, the block has two combinations of them at least, or else is empty.

    The largest block is a maximum edge biclique, which is hard to find, so this is a heuristic.
    The *pattern* of a context is the set of points that have it. The candidates for the block's
    points are the commonest patterns, the overlap of any two of those, and the overlap of all.
    Whichever wins, the block is complete.

    >>> frame = pd.DataFrame({"algorithm": [*"aaabbc"], "goods": [6, 8, 9, 6, 8, 6]})
    >>> largest_block(frame, by=["algorithm"], over=["goods"]).values.tolist()
    [['a', 6], ['a', 8], ['b', 6], ['b', 8]]
    """
    if frame.empty:
        return frame
    point = group_codes(frame, by)
    context = group_codes(frame, over)
    position_of = dict(zip(point, group_codes(frame, must_vary), strict=True))
    pattern_of = point.groupby(context).agg(frozenset)
    patterns = Counter(pattern_of)

    def score(points: frozenset) -> int:
        positions = len({position_of[code] for code in points})
        if must_vary and positions < 2:
            return 0
        contexts = sum(count for pattern, count in patterns.items() if points <= pattern)
        # One more position along the axis tells more than one more context to average over.
        return len(points) * contexts * positions**2

    commonest = sorted(patterns, key=lambda pattern: -patterns[pattern] * len(pattern))
    commonest = commonest[:_PATTERNS_TRIED]
    overlaps = [first & second for first, second in combinations(commonest, 2)]
    candidates = dict.fromkeys([*commonest, *overlaps, frozenset.intersection(*patterns)])
    best = max(candidates, key=score)
    if score(best) == 0:
        return frame.iloc[:0]
    complete = [code for code, pattern in pattern_of.items() if best <= pattern]
    return frame[point.isin(best) & context.isin(complete)]


def pool(frame: pd.DataFrame, by: Sequence[str], also: Sequence[str] = ()) -> pd.DataFrame:
    """Average the column `mean` over the cells of each point, which weigh the same.

    The result has an entry for each point, in the order of `group_codes`. Its columns are `by`,
    cells, count (of instances), mean, the averages of the columns in `also`, low, high, and the
    least `min` if the frame has that. An average or a margin is missing if one cell's is.
    """
    point = group_codes(frame, by)
    groups = frame.groupby(point)
    pooled = frame[list(by)].set_index(point)[~point.duplicated().to_numpy()]
    pooled = pooled.assign(cells=groups.size(), count=groups["count"].sum())
    for name in ("mean", *also):
        pooled[name] = groups[name].mean().where(groups[name].count() == pooled["cells"])
    pooled["low"] = pooled["mean"] - _margin_of_sum(frame, "low", point) / pooled["cells"]
    pooled["high"] = pooled["mean"] + _margin_of_sum(frame, "high", point) / pooled["cells"]
    if "min" in frame:
        pooled["min"] = groups["min"].min()
    return pooled.reset_index(drop=True)


def effective_sizes(frame: pd.DataFrame, by: Sequence[str]) -> pd.Series:
    """For each point, how many independent instances its cells are worth (Kish's formula).

    The cells of a random stream count as copies of each other, so the stream has only as many
    independent instances as its largest cell. Each of those weighs as much as it has copies.
    """
    point = group_codes(frame, by)
    total = frame["count"].groupby(point).sum().astype(float)
    streams = frame["count"].groupby([point, _stream_codes(frame)])
    squared_weights = streams.sum().astype(float) ** 2 / streams.max()
    return total**2 / squared_weights.groupby(level=0).sum()


def _margin_of_sum(frame: pd.DataFrame, end: str, point: pd.Series) -> pd.Series:
    """For each point, the margin of the sum of its cells' means, towards `low` or `high`."""
    margins = (frame[end] - frame["mean"]).abs()
    of_streams = margins.groupby([point, _stream_codes(frame)]).sum()
    of_points = (of_streams**2).groupby(level=0).sum() ** 0.5
    return of_points.mask(margins.isna().groupby(point).any())


def _stream_codes(frame: pd.DataFrame) -> pd.Series:
    # A frame may lack a setting that the run does not vary.
    return group_codes(frame, [name for name in _RANDOM_STREAM if name in frame])
