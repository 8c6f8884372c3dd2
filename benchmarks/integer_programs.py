"""The models that a researcher would write for CP-SAT or HiGHS. Only solving them is timed."""

import math
import time
from collections import Counter
from itertools import permutations, product

import highspy
import numpy as np

from benchmarks.figures import timed
from benchmarks.peers import ask_cpsat

Terms = dict[int, float]
#: The optimum, or None if there is no solution, and the CPU seconds.
Solved = tuple[float | None, float]

#: The MMS ratio is a whole number of these parts, as CP-SAT needs.
RATIO_PARTS = 10**6


class AllocationModel:
    """A binary for each agent and good, and a fraction for each divider of a good that has two."""

    def __init__(self, values: np.ndarray, divisible: np.ndarray) -> None:
        self.values, self.divisible = values.tolist(), divisible.tolist()
        self.agents, self.goods = map(range, values.shape)
        self.tops: list[float] = []
        self.fractional: list[int] = []
        self.rows: list[tuple[list[tuple[int, float]], float, bool]] = []
        self.objective: Terms = {}
        self.whole = {pair: self.variable() for pair in product(self.agents, self.goods)}
        self.part: dict[tuple[int, int], int] = {}
        for good in self.goods:
            places = {self.whole[agent, good]: 1 for agent in self.agents}
            dividers = divisible[:, good].nonzero()[0].tolist()
            if len(dividers) > 1:
                split = self.variable()
                places[split] = 1
                self.part |= {(a, good): self.variable(is_whole=False) for a in dividers}
                self.require({self.part[a, good]: 1 for a in dividers} | {split: -1}, 0, True)
            self.require(places, 1, True)

    def variable(self, top: float = 1, *, is_whole: bool = True) -> int:
        self.fractional += [] if is_whole else [len(self.tops)]
        self.tops.append(top)
        return len(self.tops) - 1

    def require(self, terms: Terms, least: float, is_equation: bool = False) -> None:
        self.rows.append((list(terms.items()), least, is_equation))

    def seen(self, agent: int, holder: int) -> Terms:
        terms = {self.whole[holder, good]: self.values[agent][good] for good in self.goods}
        parts = (g for g in self.goods if (holder, g) in self.part and self.divisible[agent][g])
        return terms | {self.part[holder, good]: self.values[agent][good] for good in parts}

    def without_envy(self, notion: str) -> "AllocationModel":
        for (_, good), part in self.part.items():
            if not all(row[good] for row in self.divisible):  # a part must stay short of all
                self.tops[part] = 0.999
        for agent, holder in permutations(self.agents, 2):
            lead = Counter(self.seen(agent, agent))
            lead.subtract(self.seen(agent, holder))
            if notion == "ef":
                self.require(lead, 0)
            else:
                self._forgive(notion, agent, holder, dict(lead))
        return self

    def _forgive(self, notion: str, agent: int, holder: int, lead: Terms) -> None:
        values, divisible, forgives = self.values[agent], self.divisible[agent], self.variable()
        for good, table in product(self.goods, (self.whole, self.part)):
            if divisible[good] and (holder, good) in table:
                self.require({forgives: -1, table[holder, good]: -1}, -1)
        removable = {self.whole[holder, g]: values[g] for g in self.goods if not divisible[g]}
        if notion == "efxm":
            self.require(lead | {forgives: sum(values)}, 0)
            for held, value in removable.items():
                self.require(lead | {held: lead[held] - sum(values)}, -value - sum(values))
            return
        removed = {held: self.variable() for held in removable}
        self.require(dict.fromkeys(removed.values(), -1) | {forgives: 1}, 0)
        self.require(lead | {removed[held]: value for held, value in removable.items()}, 0)
        for held in removable:
            self.require({held: 1, removed[held]: -1}, 0)

    def best_ratio(self, shares: list[float]) -> "AllocationModel":
        ratio = self.variable(100 * RATIO_PARTS, is_whole=not any(map(any, self.divisible)))
        for agent, share in enumerate(shares):
            terms = {index: RATIO_PARTS * value for index, value in self.seen(agent, agent).items()}
            self.require(terms | {ratio: -(int(share) if share == int(share) else share)}, 0)
        self.objective = {ratio: 1}
        return self

    def most_welfare_above(self, targets: list[int]) -> "AllocationModel":
        for agent, target in enumerate(targets):
            self.require(self.seen(agent, agent), target)
            self.objective |= self.seen(agent, agent)
        return self

    def most_for_the_poorest(self, count: int) -> "AllocationModel":
        """The sum of the `count` lowest parts of a total: a level, less what each lacks."""
        level = self.variable(is_whole=False)
        self.objective = {level: count}
        for agent, total in enumerate(map(sum, self.values)):
            lack = self.variable(is_whole=False)
            part = {index: value / total for index, value in self.seen(agent, agent).items()}
            self.require(part | {lack: 1, level: -1}, 0)
            self.objective[lack] = -1
        return self

    def most_nash_welfare(self) -> "AllocationModel":
        """Up to 1,000 points, chords make each logarithm exact. Beyond, 100 tangents bound it."""
        for agent, total in enumerate(map(sum, self.values)):
            utility, logarithm = (self.variable(total, is_whole=False) for _ in range(2))
            self.require(self.seen(agent, agent) | {utility: -1}, 0, True)
            self.objective[logarithm] = 1
            lines = [(point, 1 / point) for point in np.geomspace(total / 50, total, 100).tolist()]
            if total <= 1000:
                lines = [(point, math.log1p(1 / point)) for point in range(1, total, 2)]
            for point, slope in lines:
                self.require({utility: slope, logarithm: -1}, slope * point - math.log(point))
        return self


def on_cpsat(models: list[AllocationModel]) -> list[Solved]:
    """On one thread. The models must have no fractions."""
    return ask_cpsat([(model.tops, model.rows, list(model.objective.items())) for model in models])


def on_highs(model: AllocationModel, seconds_allowed: float = math.inf) -> Solved:
    """On one thread, to a gap of 1e-8. Past the CPU seconds allowed, the best found so far."""
    highs, count = highspy.Highs(), len(model.tops)
    options = {"output_flag": False, "threads": 1, "mip_rel_gap": 1e-8, "mip_abs_gap": 1e-8}
    for name, value in options.items():
        highs.setOptionValue(name, value)
    columns = np.arange(count, dtype=np.int32)
    highs.addVars(count, np.zeros(count), np.array(model.tops, float))
    highs.changeColsIntegrality(count, columns, ~np.isin(columns, model.fractional) * np.uint8(1))
    for index, gain in model.objective.items():
        highs.changeColCost(index, -gain)
    for terms, least, is_equation in model.rows:
        indices, factors = zip(*terms, strict=True)
        most = least if is_equation else math.inf
        highs.addRow(least, most, len(terms), np.array(indices, np.int32), np.array(factors, float))
    if seconds_allowed < math.inf:  # its own limit goes by the wall clock
        end = time.process_time() + seconds_allowed
        highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(time.process_time() > end))
    _, seconds = timed(highs.run)
    is_solved = highs.getSolution().value_valid
    return -highs.getInfo().objective_function_value if is_solved else None, seconds
