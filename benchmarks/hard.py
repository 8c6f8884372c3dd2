"""Where shares are hardest: large values, and about three goods for each of many agents.

Two agents with 48-bit values are also compared with a plain list of every subset's sum, in NumPy.
"""

from collections.abc import Iterator
from statistics import mean

import numpy as np

import subdiv
from benchmarks.figures import BenchmarkError, Figure, duration, timed
from benchmarks.samples import draw, time_shares, uniform

# Agents, goods, the largest value as a power of ten, and instances.
_CASES = (
    (5, 20, 6, 200),
    (10, 25, 6, 100),
    (10, 30, 6, 50),
    (10, 50, 6, 5),
    (20, 60, 3, 3),
    (20, 60, 6, 2),
    (100, 1000, 3, 3),
)

# Goods and instances, for two agents. Only the first size can be listed.
_TWO_AGENTS = ((25, 50), (32, 25), (40, 10))
_LISTED = 10


def measure(quick: bool) -> Iterator[Figure]:
    for goods, count in _TWO_AGENTS:
        yield _two_agents(goods, 2 if quick else count)
    for agents, goods, power, count in _CASES:
        run = time_shares(draw(uniform(agents, goods, high=10**power), 1 if quick else count))
        text = str(run)
        if widths := [float(width) for width in run.widths if width]:
            text += f"; the open ones are {mean(widths):.3%} wide, {max(widths):.3%} at most"
        yield Figure(f"{agents} x {goods:,}, values to 10^{power}", text)


def _two_agents(goods: int, count: int) -> Figure:
    """Single calls, each of which computes both agents' shares."""
    tables = np.random.default_rng(goods).integers(1, 2**48, (count, 2, goods))
    instances = [subdiv.Instance(values) for values in tables]
    calls = (subdiv.maximin_share(instance, agent) for instance in instances for agent in (0, 1))
    shares, seconds = timed(list, calls)
    closed, mean_seconds = sum(share.exact for share in shares), seconds / len(shares)
    text = f"{closed} of {len(shares)} closed, mean {duration(mean_seconds)}"
    if goods == _TWO_AGENTS[0][0]:
        rows = tables.reshape(-1, goods)[:_LISTED]
        listed, seconds = timed(list, map(_share_by_listing, rows))
        if listed != [share.lower for share in shares[:_LISTED]]:
            raise BenchmarkError("a share of two agents is not the best of all subsets")
        ratio = seconds / len(rows) / mean_seconds
        text += f"; {ratio:.0f}x a list of all subsets ({duration(seconds / len(rows))})"
    return Figure(f"2 x {goods}, values to 2^48", text, "all close", closed == len(shares))


def _share_by_listing(values: np.ndarray) -> int:
    sums = np.zeros(1, np.int64)
    for value in values[1:]:
        sums = np.concatenate([sums, sums + value])
    return int(np.minimum(sums, values.sum() - sums).max())
