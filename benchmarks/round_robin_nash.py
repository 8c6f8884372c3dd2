"""A published table, rerun: round robin's Nash welfare as a percentage of the exact optimum.

Ten agents have values uniform in [0, 1], here rounded to nine digits. Nash welfare is the geometric
mean of the utilities. The published means are those of FairFormer (arXiv 2601.22346), known at
second hand. They are over 1,000 other instances a cell, and their optimum is approximate.
"""

import math
from collections.abc import Iterator

import numpy as np

import subdiv
from benchmarks.figures import BenchmarkError, Figure, duration, timed
from subdiv.engine.precompile import precompile

_AGENTS, _ALGORITHMS = 10, ["round_robin", "max_nash"]
#: The mean percentage, by the number of goods.
_PUBLISHED = {10: 87.18, 15: 92.63, 20: 94.44, 30: 95.95}


def measure(quick: bool) -> Iterator[Figure]:
    precompile(_ALGORITHMS)
    count = 20 if quick else 1000
    for goods, published in _PUBLISHED.items():
        values = np.random.default_rng(goods).random((count, _AGENTS, goods))
        # The table needs no maximin shares, which would take most of the time.
        options = {"digits": 9, "node_budget": 0}
        columns, seconds = timed(subdiv.evaluate, values, False, _ALGORITHMS, **options)
        is_optimum = columns["algorithm"] == "max_nash"
        if (columns["branch"][is_optimum] != "search").any():
            raise BenchmarkError(f"an optimum at {_AGENTS} x {goods} is not exact")
        percentages = 100 * columns["nash"][~is_optimum] / columns["nash"][is_optimum]
        half_width = 1.96 * percentages.std(ddof=1) / math.sqrt(count)
        text = f"{percentages.mean():.2f} +- {half_width:.2f}, published {published:.2f}; "
        text += f"lowest {percentages.min():.1f}; {count:,} instances in {duration(seconds)}"
        yield Figure(f"{_AGENTS} x {goods}", text)
