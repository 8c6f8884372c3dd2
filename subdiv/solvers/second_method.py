"""A second opinion on a "none exists", by plain enumeration straight from the definitions.

It shares neither the searches' model nor their bounds. It lists who holds a part of each good,
and dismisses a case only on a contradiction that it has checked by adding up inequalities.
"""

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import combinations, pairwise, permutations, product
from typing import Any, NamedTuple, TypeVar

from subdiv.model.instance import Instance
from subdiv.solvers.budget import Budget, OutOfNodes
from subdiv.solvers.certificates import ONE, Form, Inequality, add, eliminate, is_refuted, times
from subdiv.solvers.searches.common import NONE, SPENT

#: Enumeration prunes less than the searches do, so it may visit this many times their nodes.
_BUDGET_FACTOR = 10

#: A verdict, a branch and a message.
Ruling = tuple[int, str, str]
Node = TypeVar("Node")


class _Use(NamedTuple):
    """Who holds a positive part of one good, and whether they hold all of it."""

    good: int
    holders: tuple[int, ...]
    complete: bool

    def is_whole_to(self, agent: int) -> bool:
        return self.complete and self.holders == (agent,)


_Case = tuple[_Use, ...]


def confirm_floors_unreachable(
    instance: Instance, floors: Sequence[Fraction], subject: str, budget: Budget
) -> Ruling:
    def exists(budget: Budget) -> bool:
        cases = _Cases(instance, budget)

        def plausible(case: _Case) -> bool:
            return all(cases.at_most(case, agent) >= floor for agent, floor in enumerate(floors))

        return any(
            cases.holds(
                case, [add(cases.seen(case, a, a), {ONE: -f}) for a, f in enumerate(floors)]
            )
            for case in cases.all(0, plausible)
        )

    return _ruling(exists, subject, budget)


def confirm_envy_unavoidable(
    instance: Instance, demand: tuple[str, int], subject: str, budget: Budget
) -> Ruling:
    """`demand` is the notion, and the most goods that may be discarded."""
    notion, discards = demand

    def exists(budget: Budget) -> bool:
        cases = _Cases(instance, budget)
        candidates = cases.all(discards, cases.may_be_ef1m)
        return any(cases.holds(case, cases.no_envy(case, notion)) for case in candidates)

    return _ruling(exists, subject, budget)


def confirm_fair_is_dominated(
    instance: Instance, notion: str, subject: str, budget: Budget
) -> Ruling:
    """Whether every allocation that satisfies the notion is dominated by another."""

    def exists(budget: Budget) -> bool:
        cases = _Cases(instance, budget)
        every = list(cases.all(0, lambda _: True))
        if all(len(use.holders) == 1 for case in every for use in case):
            return any(
                cases.holds(one, cases.no_envy(one, notion)) for one in cases.undominated(every)
            )
        # Where two or more hold a good, the case in which all its dividers do covers the others.
        rivals = [case for case in every if all(map(cases.is_widest, case))]
        for case in every:
            fair = list(cases.no_envy(case, notion))
            if cases.holds(case, fair):
                regions = (cases.dominated_by(case, rival) for rival in rivals)
                if cases.escapes(case, fair, [r for r in regions if r is not None]):
                    return True
        return False

    return _ruling(exists, subject, budget)


def _ruling(exists: Callable[[Budget], bool], subject: str, budget: Budget) -> Ruling:
    nodes = budget.slow_nodes * _BUDGET_FACTOR
    try:
        if exists(Budget(nodes)):
            raise AssertionError(f"two exact methods disagree on whether there is a {subject}")
    except OutOfNodes:
        message = f"the search found no {subject}, but the second method ran out of {nodes:,} nodes"
        return SPENT, "unconfirmed", message
    return NONE, "confirmed", f"there is no {subject}"


def _depth_first(root: Node, children: Callable[[Node], Iterable[Node]]) -> Iterator[Node]:
    """Every node before its children, without recursion, as there may be thousands of goods."""
    stack = [iter([root])]
    while stack:
        for node in stack[-1]:
            yield node
            stack.append(iter(children(node)))
            break
        else:
            stack.pop()


class _Cases:
    """The non-wasteful allocations, grouped by who holds a part of what."""

    def __init__(self, instance: Instance, budget: Budget) -> None:
        self.instance, self.budget = instance, budget
        self.values = [
            [int(v) if v.denominator == 1 else v for v in row] for row in instance.values
        ]
        self.agents = range(len(instance.agents))
        columns = list(zip(*self.values, strict=True))
        valued = [good for good, column in enumerate(columns) if any(column)]
        self.goods = sorted(valued, key=lambda good: -sum(columns[good]))

    def all(self, discards: int, plausible: Callable[[_Case], bool]) -> Iterator[_Case]:
        def longer(case: _Case) -> Iterator[_Case]:
            may_discard = sum(not use.complete for use in case) < discards
            for good in self.goods[len(case) : len(case) + 1]:
                for use in self._uses(good, may_discard):
                    self.budget.spend(len(self.agents) ** 2 * len(self.goods))
                    if plausible((*case, use)):
                        yield (*case, use)

        root: _Case = ()
        return (case for case in _depth_first(root, longer) if len(case) == len(self.goods))

    def _uses(self, good: int, may_discard: bool) -> Iterator[_Use]:
        yield from (_Use(good, (agent,), True) for agent in self.agents if self.values[agent][good])
        dividers = [agent for agent in self.agents if self.instance.divisible[agent][good]]
        for count in range(len(dividers) + 1):
            for holders in combinations(dividers, count):
                if count > 1:
                    yield _Use(good, holders, True)
                if may_discard:
                    yield _Use(good, holders, False)

    def at_most(self, case: _Case, agent: int) -> int | Fraction:
        goods = [use.good for use in case if agent in use.holders] + self.goods[len(case) :]
        return sum(self.values[agent][good] for good in goods)

    def may_be_ef1m(self, case: _Case) -> bool:
        """False only if some agent must envy another even with his best good removed."""
        most = [self.at_most(case, agent) for agent in self.agents]
        for holder in self.agents:
            whole = [use.good for use in case if use.is_whole_to(holder)]
            for agent, row in enumerate(self.values) if len(whole) > 1 else ():
                if sum(sorted(row[good] for good in whole)[:-1]) > most[agent]:
                    return False
        return True

    def no_envy(self, case: _Case, notion: str) -> Iterator[Form]:
        """Definitions 4.1 and 4.2, as forms that must not be negative."""
        if notion not in ("ef", "efxm", "efm", "ef1m"):
            raise ValueError(f"the second method does not know the notion {notion}")
        for agent, holder in permutations(self.agents, 2):
            divisible, values = self.instance.divisible[agent], self.values[agent]
            whole = [use.good for use in case if use.is_whole_to(holder)]
            removable = [values[good] for good in whole if values[good] and not divisible[good]]
            mixed = any(divisible[use.good] for use in case if holder in use.holders)
            if notion == "ef" or (mixed and notion != "ef1m"):
                removable = []
            removed = (min if notion == "efxm" else max)(removable, default=0)
            his = times(self.seen(case, agent, holder), -1)
            yield add(self.seen(case, agent, agent), his, {ONE: removed})

    def seen(self, case: _Case, agent: int, holder: int) -> Form:
        """What the holder's bundle is worth to the agent."""
        forms: list[Form] = []
        for use in case:
            if use.is_whole_to(holder):
                forms.append({ONE: self.values[agent][use.good]})
            elif holder in use.holders and self.instance.divisible[agent][use.good]:
                for stretch in self._stretches(use.good):
                    value = self.instance.evaluate(agent, use.good, *stretch)
                    forms.append(times(_part(use, holder, stretch), value))
        return add(*forms)

    def undominated(self, cases: list[_Case]) -> Iterator[_Case]:
        """Among cases that cut no good. Whatever dominates a case has a higher sum of utilities."""
        by_utilities: dict[tuple[int | Fraction, ...], list[_Case]] = {}
        for case in cases:
            utilities = tuple(self.at_most(case, agent) for agent in self.agents)
            by_utilities.setdefault(utilities, []).append(case)
        frontier: list[tuple[int | Fraction, ...]] = []
        for utilities in sorted(by_utilities, key=sum, reverse=True):
            self.budget.spend(len(frontier))
            if not any(all(map(operator.ge, point, utilities)) for point in frontier):
                frontier.append(utilities)
                yield from by_utilities[utilities]

    def is_widest(self, use: _Use) -> bool:
        dividers = tuple(a for a in self.agents if self.instance.divisible[a][use.good])
        return len(dividers) < 2 or use.holders == dividers or use.holders[0] not in dividers

    def dominated_by(self, case: _Case, rival: _Case) -> list[Inequality] | None:
        """What the case's parts satisfy just if some parts of the rival dominate them.

        None if a glance shows that none do.
        """
        self.budget.spend()
        mine = [self.seen(case, agent, agent) for agent in self.agents]
        owned = [sum(self.values[a][u.good] for u in case if u.is_whole_to(a)) for a in self.agents]
        if any(self.at_most(rival, agent) < owned[agent] for agent in self.agents):
            return None

        def apart(form: Form) -> Form:
            return {name if name == ONE else ("rival", name): c for name, c in form.items()}

        gains = [add(apart(self.seen(rival, a, a)), times(mine[a], -1)) for a in self.agents]
        parts = [
            apart(_part(use, *pair))
            for use in rival
            for pair in product(use.holders, self._stretches(use.good))
        ]
        system = [*(Inequality(f, False) for f in (*gains, *parts)), Inequality(add(*gains), True)]
        names = dict.fromkeys(name for form in parts for name in form if name != ONE)
        return eliminate(system, names, self.budget)

    def escapes(self, case: _Case, fair: list[Form], regions: list[list[Inequality]]) -> bool:
        """Whether the parts can be sized so that they are fair, and outside every region."""

        def can_hold(system: tuple[Inequality, ...]) -> bool:
            weak = [form for form, is_strict in system if not is_strict]
            return self.holds(case, fair + weak, [form for form, is_strict in system if is_strict])

        def outside_one_more(node: tuple[int, tuple[Inequality, ...]]) -> Iterator[Any]:
            count, system = node
            for region in regions[count : count + 1]:
                if not can_hold((*system, *region)):
                    yield count + 1, system
                    continue
                for index, (form, is_strict) in enumerate(region):  # the first that fails
                    broken = *system, *region[:index], Inequality(times(form, -1), not is_strict)
                    if can_hold(broken):
                        yield count + 1, broken

        regions.sort(key=len)
        return any(count == len(regions) for count, _ in _depth_first((0, ()), outside_one_more))

    def holds(self, case: _Case, demands: Iterable[Form], positive: Iterable[Form] = ()) -> bool:
        """Whether the parts can be sized so that no demand is negative, and `positive` are so."""
        weak: list[Form] = []
        strict = list(positive)
        for form in demands:
            self.budget.spend()
            if form.get(ONE, 0) + sum(max(c, 0) for n, c in form.items() if n != ONE) < 0:
                return False
            weak.append(form)
        for use in case:
            stretches = self._stretches(use.good)
            weak += [_part(use, *pair) for pair in product(use.holders, stretches)]
            strict += [add(*(_part(use, holder, s) for s in stretches)) for holder in use.holders]
            if not use.complete:
                rests = [{ONE: 1} | {(h, use.good, s): -1 for h in use.holders} for s in stretches]
                weak += rests
                strict.append(add(*rests))
        return not is_refuted(weak, strict, self.budget)

    def _stretches(self, good: int) -> list[tuple[Fraction, Fraction]]:
        cakes = filter(None, (row[good] for row in self.instance.densities))
        points = {Fraction(0), Fraction(1)}.union(*(cake.breakpoints for cake in cakes))
        return list(pairwise(sorted(points)))


def _part(use: _Use, holder: int, stretch: tuple[Fraction, Fraction]) -> Form:
    """A holder's part of a stretch. The first holder of a complete good has what others leave."""
    if use.complete and holder == use.holders[0]:
        return {ONE: 1} | {(other, use.good, stretch): -1 for other in use.holders[1:]}
    return {(holder, use.good, stretch): 1}
