"""An existence question as linear formulas over unknown real values, for z3.

Each good has at most one divider, so at most one agent gains from a good, however it is cut. An
allocation is then as good as one that names an owner for each good, or discards it.

A proof is sound if every counterexample satisfies `assumptions`, once its goods are renamed and its
values scaled, and satisfies `fails(owners)` for all owners.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache
from itertools import pairwise, permutations, product
from typing import Any

import z3

from subdiv.checks.notions import Guarantee
from subdiv.model.instance import Instance
from subdiv.solvers.searches.envy import NOTION_CODES

#: In place of an agent: the good has no divider, or no owner.
NOBODY = -1

Formula = Any
Goods = frozenset[int]


class Formulas:
    """For the instances in which good g is divisible for `dividers[g]` alone."""

    def __init__(
        self, wanted: Guarantee, agents: int, dividers: Sequence[int], context: z3.Context
    ) -> None:
        self._wanted, self._dividers, self._context = wanted, dividers, context
        self._agents, self._goods = range(agents), range(len(dividers))
        self._ratio = wanted.ratio(agents)
        self._value = [[z3.Real(f"v{a}_{g}", context) for g in self._goods] for a in self._agents]
        self._has_share = [z3.Bool(f"has_share{agent}", context) for agent in self._agents]
        # Building a term costs more than z3 needs to use it, and most recur.
        self._worth, self._prefers = cache(self._sum), cache(self._compare)

    def assumptions(self) -> Iterator[Formula]:
        for agent, good in product(self._agents, self._goods):
            value = self._value[agent][good]
            # A good worth 0 counts as indivisible, which another list of dividers covers.
            yield value > 0 if self._dividers[good] == agent else value >= 0
        for good, following in pairwise(self._goods):
            if self._dividers[good] == self._dividers[following]:  # they can swap names
                yield self._value[0][good] >= self._value[0][following]
        for agent in self._agents if self._ratio else ():
            yield z3.Implies(self._has_share[agent], self._share_reaches_one(agent))

    def fails(self, owners: Sequence[int]) -> Formula:
        """That the allocation lacks something that is wanted. NOBODY owns a discarded good."""
        bundles, reasons = self._bundles(owners), []
        for notion in self._wanted.notion_ids:
            if notion in NOTION_CODES:
                pairs = permutations(self._agents, 2)
                reasons += [self._envies(notion, a, bundles[b], owners) for a, b in pairs]
            elif notion == "non_wasteful":
                reasons += [self._wastes(a, g) for a in self._agents for g in bundles[a]]
            elif notion == "proportional":
                totals = [self._worth(a, frozenset(self._goods)) for a in self._agents]
                shares = [total / len(self._agents) for total in totals]
                reasons += [self._worth(a, bundles[a]) < shares[a] for a in self._agents]
            else:
                raise NotImplementedError(notion)
        if self._ratio:
            due = z3.Q(self._ratio.numerator, self._ratio.denominator, self._context)
            for agent, has_share in enumerate(self._has_share):
                reasons.append(z3.And(has_share, self._worth(agent, bundles[agent]) < due))
        if self._wanted.pareto_optimal:
            reasons += self._improvements(bundles)
        return self._any(reasons)

    def instance(self, model: z3.ModelRef) -> Instance:
        values = [
            [Fraction(model.eval(value, model_completion=True).as_fraction()) for value in row]
            for row in self._value
        ]
        return Instance(values, [[d == agent for d in self._dividers] for agent in self._agents])

    def _envies(self, notion: str, agent: int, bundle: Goods, owners: Sequence[int]) -> Formula:
        own = frozenset(good for good in self._goods if owners[good] == agent)
        divisible = frozenset(good for good in self._goods if self._dividers[good] == agent)
        # She may hold any part short of all of a discarded good that she can divide. That is worth
        # nothing to the others, so she gets as near to all as she needs, and no nearer.
        nearly = frozenset(good for good in divisible if owners[good] == NOBODY)

        def short_of(goods: Goods) -> Formula:
            return self._prefers(agent, goods, own | nearly, not nearly)

        if notion == "ef" or (notion != "ef1m" and bundle & divisible):
            return short_of(bundle)
        if notion == "efxm":
            value = self._value[agent]
            return self._any([z3.And(value[g] > 0, short_of(bundle - {g})) for g in sorted(bundle)])
        return z3.And(
            short_of(bundle), *(short_of(bundle - {g}) for g in sorted(bundle - divisible))
        )

    def _wastes(self, agent: int, good: int) -> Formula:
        """A good that nobody values is set aside, so it does not matter whom `owners` names."""
        return z3.And(self._value[agent][good] == 0, z3.Or([row[good] > 0 for row in self._value]))

    def _improvements(self, bundles: list[Goods]) -> Iterator[Formula]:
        """Whole goods suffice: giving a cut good whole to the one who gains harms nobody."""
        for owners in product(self._agents, repeat=len(self._goods)):
            pairs = zip(self._agents, self._bundles(owners), bundles, strict=True)
            if changes := [(a, new - old, old - new) for a, new, old in pairs if new != old]:
                nobody_loses = [self._prefers(*change, False) for change in changes]
                yield z3.And(*nobody_loses, z3.Or([self._prefers(*c, True) for c in changes]))

    def _share_reaches_one(self, agent: int) -> Formula:
        """Her values can be scaled so, unless her share is 0. Then no allocation wrongs her."""
        divisible = frozenset(good for good in self._goods if self._dividers[good] == agent)
        poured = [z3.Real(f"poured{agent}_{bundle}", self._context) for bundle in self._agents]

        @cache
        def reaches_one(place: int, bundle: Goods) -> Formula:
            return self._worth(agent, bundle) + poured[place] >= 1

        whole = [good for good in self._goods if good not in divisible]
        options = [
            z3.And([reaches_one(place, bundle) for place, bundle in enumerate(partition)])
            for partition in _partitions(whole, len(self._agents))
        ]
        enough = z3.Sum(poured) <= self._worth(agent, divisible)
        return z3.And(*(part >= 0 for part in poured), enough, z3.Or(options))

    def _bundles(self, owners: Sequence[int]) -> list[Goods]:
        return [frozenset(g for g in self._goods if owners[g] == agent) for agent in self._agents]

    def _sum(self, agent: int, goods: Goods) -> Formula:
        return z3.Sum(
            [z3.RealVal(0, self._context), *(self._value[agent][g] for g in sorted(goods))]
        )

    def _compare(self, agent: int, these: Goods, those: Goods, strictly: bool) -> Formula:
        more, less = self._worth(agent, these), self._worth(agent, those)
        return more > less if strictly else more >= less

    def _any(self, formulas: list[Formula]) -> Formula:
        return z3.Or(formulas) if formulas else z3.BoolVal(False, self._context)


def divider_patterns(agents: int, goods: int) -> Iterator[tuple[int, ...]]:
    """Each way to give goods at most one divider, up to renaming agents and goods.

    >>> list(divider_patterns(2, 2))
    [(0, 1), (0, -1), (0, 0), (-1, -1)]
    """

    def counts(agent: int, left: int, most: int) -> Iterator[tuple[int, ...]]:
        for count in range(1, min(left, most) + 1) if agent < agents else ():
            yield from ((agent,) * count + rest for rest in counts(agent + 1, left - count, count))
        yield (NOBODY,) * left

    return counts(0, goods, goods)


def _partitions(goods: list[int], count: int) -> Iterator[list[Goods]]:
    """Each split of the goods into `count` unnamed bundles, of which some may be empty."""
    if not goods:
        yield [frozenset()] * count
        return
    for bundles in _partitions(goods[1:], count):
        for place, bundle in enumerate(bundles):
            yield [*bundles[:place], bundle | {goods[0]}, *bundles[place + 1 :]]
            if not bundle:
                break
