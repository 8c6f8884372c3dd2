"""The library in a Python loop over 3 x 10 instances, each built from lists, against the peers.

The two sides take turns, so that a change in the machine's speed meets both. Each figure is the
median over the turns of the mean time for a call. Loading the compiled code does not count.
"""

from collections.abc import Iterator
from itertools import compress
from statistics import median

import subdiv
from benchmarks.figures import BenchmarkError, Figure, duration, speed_up, timed
from benchmarks.peers import ask_peers
from benchmarks.samples import draw, uniform
from subdiv.engine.precompile import precompile

Table = list[list[int]]


def measure(quick: bool) -> Iterator[Figure]:
    turns, count = (1, 500) if quick else (5, 2000)
    instances = draw(uniform(3, 10), turns * count).values.tolist()
    precompile(["round_robin"])
    _shares(instances[:10]), _allocations(instances[:10])  # which loads the rest of the code
    ours: dict[str, list[float]] = {"shares": [], "bundles": []}
    theirs: dict[str, list[float]] = {"shares": [], "bundles": []}
    for start in range(0, len(instances), count):
        some = instances[start : start + count]
        peers = ask_peers("single_calls", instances=some)
        shares, share_seconds = timed(_shares, some)
        tables, bundle_seconds = timed(_allocations, some)
        bundles = [[[g for g, part in enumerate(row) if part] for row in t] for t in tables]
        # The two sides break ties differently, so only instances without any are compared.
        untied = [all(len(set(row)) == len(row) for row in values) for values in some]
        pairs = compress(zip(bundles, peers["bundles"], strict=True), untied)
        if shares != peers["shares"] or any(here != there for here, there in pairs):
            raise BenchmarkError("a share or an allocation differs from the peers'")
        for work, seconds in ("shares", share_seconds), ("bundles", bundle_seconds):
            ours[work].append(seconds / count)
            theirs[work].append(peers["seconds"][work] / count)
    for work, label, target in (
        ("shares", "Instance and maximin_share", 20),
        ("bundles", "Instance and allocate, round robin", 1),
    ):
        our_time, their_time = median(ours[work]), median(theirs[work])
        detail = f"{duration(our_time)} against {duration(their_time)}; the answers agree"
        yield speed_up(label, their_time / our_time, target, detail)


def _shares(instances: list[Table]) -> list[object]:
    return [subdiv.maximin_share(subdiv.Instance(values), 0).lower for values in instances]


def _allocations(instances: list[Table]) -> list[Table]:
    return [subdiv.allocate(subdiv.Instance(values), "round_robin").shares for values in instances]
