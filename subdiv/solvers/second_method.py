"""A second opinion on a "none exists", by plain enumeration straight from the definitions.

It is slow, so it runs only on a "no" that would be news: to 2/3-MMS, to EF1M with Pareto
optimality, to EFM or EFXM with n - 1 goods discarded or with nothing divisible, or to EF1M alone.
It shares neither the tree searches' model nor their bounds, and uses no floats. If the two methods
ever disagree, it raises an error.

A *case* says who holds a positive part of each good, and whether any is left over. Within a case it
is fixed which goods are whole and who holds what kind of good, so every definition becomes a system
of linear inequalities in the sizes of the parts. The cases are listed depth first, good by good. A
case is dismissed in only two ways:

- An agent fails even if she gets all of each good that she holds a part of, and all of the goods
  that are yet to be listed. No way to go on from there can give her more.
- Its system has a Farkas certificate, which `certificates.py` checks by adding up inequalities.
  The simplest is one inequality that fails even with all its helpful parts at 1, and the rest at 0.

Pareto optimality is no linear condition. For each case and each rival case, Fourier-Motzkin
elimination gives the polyhedron of those parts that some parts of the rival dominate. A fair and
optimal allocation exists just if some case has fair parts outside all of these polyhedra.

For example, let two agents value one good at 2, and only the first be able to divide it. The cases
are that the first has all of it, or the second. Targets of 1 each fail in both:

>>> instance = Instance([[2], [2]], divisible=[[1], [0]])
>>> confirm_targets_unreachable(instance, [1, 1], "such allocation", Budget(10)).message
'there is no such allocation'
"""

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import combinations, pairwise, permutations, product
from typing import NamedTuple, TypeVar

from subdiv.model.answers import NONE_EXISTS, UNDECIDED
from subdiv.model.instance import Instance
from subdiv.solvers.branches import UNCONFIRMED
from subdiv.solvers.budget import Budget, OutOfNodes
from subdiv.solvers.certificates import ONE, Form, Inequality, add, eliminate, is_refuted, times

#: Enumeration prunes less than the searches do, so it may visit this many times their nodes.
_BUDGET_FACTOR = 10

Node = TypeVar("Node")


class Ruling(NamedTuple):
    status: int  # NONE_EXISTS if confirmed, or UNDECIDED
    branch: str
    message: str


class _Use(NamedTuple):
    """Who holds a positive part of one good, and whether they hold all of it between them."""

    good: int
    holders: tuple[int, ...]
    is_complete: bool

    def is_whole_to(self, agent: int) -> bool:
        return self.is_complete and self.holders == (agent,)


_Case = tuple[_Use, ...]
#: An interval of a good on which every agent's density is even.
_Stretch = tuple[Fraction, Fraction]
#: The parts that satisfy all of these inequalities.
_Region = list[Inequality]


def confirm_targets_unreachable(
    instance: Instance, targets: Sequence[Fraction], subject: str, budget: Budget
) -> Ruling:
    """Confirm that no allocation gives each agent her target. `subject` is what to call one."""

    def exists(cases: _Cases) -> bool:
        def is_plausible(case: _Case) -> bool:
            return all(cases.most_utility(case, agent) >= targets[agent] for agent in cases.agents)

        for case in cases.all(0, is_plausible):
            surpluses = [
                add(cases.bundle_value(case, agent, agent), {ONE: -targets[agent]})
                for agent in cases.agents
            ]
            if cases.is_feasible(case, surpluses):
                return True
        return False

    return _ruling(instance, exists, subject, budget)


def confirm_envy_unavoidable(
    instance: Instance, demand: tuple[str, int], subject: str, budget: Budget
) -> Ruling:
    """Confirm that no non-wasteful allocation meets the demand.

    That is a notion of envy, and the most goods that may be discarded.
    """
    notion, discards = demand

    def exists(cases: _Cases) -> bool:
        candidates = cases.all(discards, cases.may_be_ef1m)  # EF1M is the weakest of the notions
        return any(cases.is_feasible(case, cases.no_envy(case, notion)) for case in candidates)

    return _ruling(instance, exists, subject, budget)


def confirm_fair_is_dominated(
    instance: Instance, notion: str, subject: str, budget: Budget
) -> Ruling:
    """Confirm that every allocation that satisfies the notion is dominated by another."""

    def exists(cases: _Cases) -> bool:
        all_cases = list(cases.all(0, lambda _: True))
        if all(len(use.holders) == 1 for case in all_cases for use in case):
            optimal = _undominated(cases, all_cases)
            return any(cases.is_feasible(case, cases.no_envy(case, notion)) for case in optimal)
        rivals = [case for case in all_cases if all(_is_widest(cases, use) for use in case)]
        for case in all_cases:
            fair = list(cases.no_envy(case, notion))
            if cases.is_feasible(case, fair):
                regions = [_dominated_region(cases, case, rival) for rival in rivals]
                if _escapes(cases, case, fair, [one for one in regions if one is not None]):
                    return True
        return False

    return _ruling(instance, exists, subject, budget)


def _ruling(
    instance: Instance, exists: Callable[["_Cases"], bool], subject: str, budget: Budget
) -> Ruling:
    nodes = budget.slow_nodes * _BUDGET_FACTOR
    try:
        if exists(_Cases(instance, Budget(nodes))):
            raise AssertionError(f"two exact methods disagree on whether there is a {subject}")
    except OutOfNodes:
        message = f"the search found no {subject}, but the second method ran out of {nodes:,} nodes"
        return Ruling(UNDECIDED, UNCONFIRMED, message)
    return Ruling(NONE_EXISTS, "confirmed", f"there is no {subject}")


def _depth_first(root: Node, children: Callable[[Node], Iterable[Node]]) -> Iterator[Node]:
    """Every node before its children, without recursion, as there may be thousands of goods."""
    stack = [iter([root])]
    while stack:
        node = next(stack[-1], None)
        if node is None:
            stack.pop()
        else:
            yield node
            stack.append(iter(children(node)))


class _Cases:
    """The non-wasteful allocations, grouped by who holds a part of what."""

    def __init__(self, instance: Instance, budget: Budget) -> None:
        self.instance = instance
        self.budget = budget
        # An int is much faster to compute with than a Fraction.
        self.values = [
            [int(value) if value.denominator == 1 else value for value in values]
            for values in instance.values
        ]
        self.agents = range(len(instance.agents))
        sums = [sum(values) for values in zip(*self.values, strict=True)]
        valued = [good for good, value in enumerate(sums) if value]
        self.goods = sorted(valued, key=lambda good: -sums[good])

    def all(self, discards: int, is_plausible: Callable[[_Case], bool]) -> Iterator[_Case]:
        """The cases that discard at most so many goods, and whose every beginning is plausible."""

        def extensions(case: _Case) -> Iterator[_Case]:
            if len(case) == len(self.goods):
                return
            may_discard = sum(not use.is_complete for use in case) < discards
            for use in self._uses(self.goods[len(case)], may_discard):
                self.budget.spend(len(self.agents) ** 2 * len(self.goods))
                if is_plausible((*case, use)):
                    yield (*case, use)

        root: _Case = ()
        return (case for case in _depth_first(root, extensions) if len(case) == len(self.goods))

    def _uses(self, good: int, may_discard: bool) -> Iterator[_Use]:
        for agent in self.agents:
            if self.values[agent][good]:
                yield _Use(good, (agent,), is_complete=True)
        dividers = self.dividers(good)
        for count in range(len(dividers) + 1):
            for holders in combinations(dividers, count):
                if count > 1:
                    yield _Use(good, holders, is_complete=True)
                if may_discard:
                    yield _Use(good, holders, is_complete=False)

    def dividers(self, good: int) -> tuple[int, ...]:
        return tuple(agent for agent in self.agents if self.instance.divisible[agent][good])

    def stretches(self, good: int) -> list[_Stretch]:
        points = {Fraction(0), Fraction(1)}
        for densities in self.instance.densities:
            density = densities[good]
            if density is not None:
                points.update(density.breakpoints)
        return list(pairwise(sorted(points)))

    def most_utility(self, case: _Case, agent: int) -> int | Fraction:
        """Her utility if she had all of each good that she holds any of, or that is not listed."""
        goods = [use.good for use in case if agent in use.holders] + self.goods[len(case) :]
        return sum(self.values[agent][good] for good in goods)

    def may_be_ef1m(self, case: _Case) -> bool:
        """False only if some agent must envy another even with his best good removed."""
        most = [self.most_utility(case, agent) for agent in self.agents]
        for holder in self.agents:
            whole = [use.good for use in case if use.is_whole_to(holder)]
            if len(whole) < 2:
                continue
            for agent in self.agents:
                values = [self.values[agent][good] for good in whole]
                if sum(values) - max(values) > most[agent]:
                    return False
        return True

    def no_envy(self, case: _Case, notion: str) -> Iterator[Form]:
        """Definitions 4.1 and 4.2, as forms that must not be negative."""
        if notion not in ("ef", "efxm", "efm", "ef1m"):
            raise ValueError(f"the second method does not know the notion {notion}")
        for agent, holder in permutations(self.agents, 2):
            hers = self.bundle_value(case, agent, agent)
            his = self.bundle_value(case, agent, holder)
            yield add(hers, times(his, -1), {ONE: self._forgiven(case, notion, agent, holder)})

    def _forgiven(self, case: _Case, notion: str, agent: int, holder: int) -> int | Fraction:
        """The value of the good that the notion lets the agent remove from the holder's bundle."""
        divisible = self.instance.divisible[agent]
        values = self.values[agent]
        holds_divisible = any(divisible[use.good] for use in case if holder in use.holders)
        if notion == "ef" or (holds_divisible and notion != "ef1m"):
            return 0
        whole = [use.good for use in case if use.is_whole_to(holder)]
        removable = [values[good] for good in whole if values[good] and not divisible[good]]
        if notion == "efxm":
            return min(removable, default=0)
        return max(removable, default=0)

    def bundle_value(self, case: _Case, agent: int, holder: int) -> Form:
        """What the holder's bundle is worth to the agent."""
        forms: list[Form] = []
        for use in case:
            if use.is_whole_to(holder):
                forms.append({ONE: self.values[agent][use.good]})
            elif holder in use.holders and self.instance.divisible[agent][use.good]:
                for stretch in self.stretches(use.good):
                    value = self.instance.evaluate(agent, use.good, *stretch)
                    forms.append(times(_part(use, holder, stretch), value))
        return add(*forms)

    def all_parts(self, use: _Use) -> list[Form]:
        """Each holder's part of each stretch of the good."""
        pairs = product(use.holders, self.stretches(use.good))
        return [_part(use, holder, stretch) for holder, stretch in pairs]

    def is_feasible(
        self, case: _Case, non_negative: Iterable[Form], positive: Iterable[Form] = ()
    ) -> bool:
        """Whether the case's parts can be sized so that these forms have these signs."""
        weak: list[Form] = []
        strict = list(positive)
        for form in non_negative:
            self.budget.spend()
            if _upper_bound(form) < 0:
                return False
            weak.append(form)
        for use in case:
            stretches = self.stretches(use.good)
            weak += self.all_parts(use)
            for holder in use.holders:
                strict.append(add(*(_part(use, holder, stretch) for stretch in stretches)))
            if not use.is_complete:
                leftovers = [_rest(use.good, stretch, use.holders) for stretch in stretches]
                weak += leftovers
                strict.append(add(*leftovers))
        return not is_refuted(weak, strict, self.budget)


def _part(use: _Use, holder: int, stretch: _Stretch) -> Form:
    """A holder's part of a stretch. The first holder of a complete good has what others leave."""
    if use.is_complete and holder == use.holders[0]:
        return _rest(use.good, stretch, use.holders[1:])
    return {(holder, use.good, stretch): 1}


def _rest(good: int, stretch: _Stretch, holders: tuple[int, ...]) -> Form:
    """What these holders leave of a stretch."""
    return {ONE: 1} | {(holder, good, stretch): -1 for holder in holders}


def _upper_bound(form: Form) -> int | Fraction:
    """The most that a form can be, as each part lies between 0 and 1."""
    gains = [max(coefficient, 0) for name, coefficient in form.items() if name != ONE]
    return form.get(ONE, 0) + sum(gains)


# Pareto optimality.


def _undominated(cases: _Cases, uncut: list[_Case]) -> Iterator[_Case]:
    """Those of these cases, which cut no good, that no other of them dominates.

    Whatever dominates a case has a higher sum of utilities, and so is looked at before it.
    """
    by_utilities: dict[tuple[int | Fraction, ...], list[_Case]] = {}
    for case in uncut:
        utilities = tuple(cases.most_utility(case, agent) for agent in cases.agents)
        by_utilities.setdefault(utilities, []).append(case)
    frontier: list[tuple[int | Fraction, ...]] = []
    for utilities in sorted(by_utilities, key=sum, reverse=True):
        cases.budget.spend(len(frontier))
        if not any(all(map(operator.ge, point, utilities)) for point in frontier):
            frontier.append(utilities)
            yield from by_utilities[utilities]


def _is_widest(cases: _Cases, use: _Use) -> bool:
    """Whether no other use of the good covers this one, as a rival.

    A rival's parts may be 0, so the use in which all dividers hold the good covers any fewer.
    """
    dividers = cases.dividers(use.good)
    return len(dividers) < 2 or use.holders == dividers or use.holders[0] not in dividers


def _dominated_region(cases: _Cases, case: _Case, rival: _Case) -> _Region | None:
    """The parts of the case that some parts of the rival dominate, or None if plainly none do."""
    cases.budget.spend()
    for agent in cases.agents:
        owned = sum(cases.values[agent][use.good] for use in case if use.is_whole_to(agent))
        if cases.most_utility(rival, agent) < owned:
            return None
    gains = []
    for agent in cases.agents:
        before = cases.bundle_value(case, agent, agent)
        after = _renamed(cases.bundle_value(rival, agent, agent))
        gains.append(add(after, times(before, -1)))
    rival_parts = [_renamed(part) for use in rival for part in cases.all_parts(use)]
    system = [Inequality(form, is_strict=False) for form in (*gains, *rival_parts)]
    system.append(Inequality(add(*gains), is_strict=True))
    rival_names = dict.fromkeys(name for form in rival_parts for name in form if name != ONE)
    return eliminate(system, rival_names, cases.budget)


def _renamed(form: Form) -> Form:
    """The form in the rival's own variables, which must differ from those of the case."""
    return {
        name if name == ONE else ("rival", name): coefficient for name, coefficient in form.items()
    }


class _Escape(NamedTuple):
    """Inequalities that keep the parts out of the first so many regions."""

    regions_left_behind: int
    system: tuple[Inequality, ...]


def _escapes(cases: _Cases, case: _Case, fair: list[Form], regions: list[_Region]) -> bool:
    """Whether the parts can be sized so that they are fair, and outside every region.

    A point is outside a region just if it breaks one of its inequalities. So for each region in
    turn, this branches on which of them is the first to be broken.
    """
    regions = sorted(regions, key=len)

    def is_feasible(system: tuple[Inequality, ...]) -> bool:
        weak = [form for form, is_strict in system if not is_strict]
        strict = [form for form, is_strict in system if is_strict]
        return cases.is_feasible(case, fair + weak, strict)

    def outside_one_more(escape: _Escape) -> Iterator[_Escape]:
        count, system = escape
        region = regions[count]
        if not is_feasible((*system, *region)):  # the parts are outside it already
            yield _Escape(count + 1, system)
            return
        for index, (form, is_strict) in enumerate(region):
            opposite = Inequality(times(form, -1), not is_strict)
            narrowed = (*system, *region[:index], opposite)
            if is_feasible(narrowed):
                yield _Escape(count + 1, narrowed)

    escapes = _depth_first(_Escape(0, ()), outside_one_more)
    return any(escape.regions_left_behind == len(regions) for escape in escapes)
