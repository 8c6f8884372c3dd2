"""Find an allocation that is EF1M and Pareto optimal, or prove that an instance has none.

Section 4.2 of the paper asks whether there always is one. An allocation of maximum Nash welfare is
Pareto optimal, and often EF1M, so that is tried first. Otherwise the method is branch and cut over
the fair allocations, in exact fractions, with Pareto optimality as a lazy constraint.

A placement says for each good who gets it whole, or that its dividers split it. A divider values
every part of her good above 0, so a Pareto optimal allocation discards and wastes nothing. If one
is fair, `candidate_placements` lists its placement, or that of a fair allocation with the same
utilities up to a swap of identical agents, which is then Pareto optimal too. Within one placement,
utilities are linear in the parts of the split goods, and `EnvyProgram` finds fair parts under any
further linear limits. Call its answer the candidate.

If nothing dominates the candidate, it is the answer. If it is dominated by a Pareto optimal
allocation that is fair too, that is. Otherwise one of three cuts splits the limits into branches,
which leave out the candidate. Each cut removes only dominated allocations, so no answer is lost.

1. The trade cut. Suppose that cutting goods anew among those who can divide them helps somebody
   and harms nobody. A small multiple of the same trade improves every allocation of this placement
   that has some of each part which the trade takes from. So branch on which of those parts is 0.
   With the values 3d 1d / 1d 3d, halves of both goods are fair, but each agent would gladly swap
   her worse good for her better. The branches are that the first agent has none of the second
   good, and that the second has none of the first.

2. The point cut. Suppose that a rival allocation with the utilities p dominates the candidate. To
   escape it, all agents must reach p, or some agent must beat it. For p = (5, 7) the branches are
   u >= (5, 7), u[0] > 5 and u[1] > 7. This is quick, but there may be infinitely many rivals.

3. The polyhedron cut. The utilities that are within reach if the rival's split goods are cut anew
   form a polyhedron, with faces w . u <= most (see `utility_faces.py`). Take an agent who gains by
   the rival. Any u that is within all faces, and strictly within those that give her a weight, is
   dominated: her utility can rise with nobody's falling. So branch on the first face for which that
   fails. There are finitely many polyhedra and agents, and no pair recurs within its own branches,
   so these cuts come to an end.

Each placement first gets a few branches with cuts 1 and 2. Those that this leaves open start again
at the end, with cuts 1 and 3. If no branch of any placement has a candidate left, the answer is no,
and the independent method of `second_method.py` must confirm it.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from subdiv.checks.guarantees import NOTION_NAMES
from subdiv.model.answers import OK, ONLY_ROW, UNDECIDED, Answers
from subdiv.model.batch import Batch
from subdiv.model.finding import Finding
from subdiv.model.instance import Instance
from subdiv.notions.catalogue import NOTIONS
from subdiv.notions.judging import Judge, judges_of
from subdiv.shares import BatchShares, Precision
from subdiv.solvers.budget import Budget, OutOfNodes
from subdiv.solvers.envy_exact import (
    MARGIN,
    NO_LIMITS,
    EnvyProgram,
    candidate_placements,
)
from subdiv.solvers.integer_instance import (
    IntegerInstance,
    Parts,
    Placement,
    Rational,
    Slot,
    split_goods,
)
from subdiv.solvers.nash import nash_rows
from subdiv.solvers.pareto import optimal_improvement
from subdiv.solvers.second_method import confirm_fair_is_dominated
from subdiv.solvers.simplex import Constraint
from subdiv.solvers.targets_exact import most_welfare_in_placement, split_worth, target_constraints
from subdiv.solvers.tree_search.common import SPLIT
from subdiv.solvers.utility_faces import utility_faces

#: A placement that needs more branches than this with point cuts is put off for polyhedron cuts.
_QUICK_BRANCHES = 60


def find_ef1m_pareto(instance: Instance, *, budget: int | None = None) -> Finding:
    """Find an allocation that is EF1M and Pareto optimal, or prove that there is none.

    Maximum Nash welfare is tried first, and then every EF1M allocation. Both properties are proven
    in exact arithmetic, and a "none_exists" is confirmed by a second method. The time is
    exponential in the worst case.

    Parameters
    ----------
    instance : Instance
    budget : int, optional
        Search nodes for each of the two attempts.

    Returns
    -------
    Finding
        Its `branch` is "max_nash" or "search", whichever found the allocation.

    Examples
    --------
    >>> find_ef1m_pareto(Instance([[3, 2, 2], [0, 1, 1]], [[0, 1, 1], [0, 0, 0]])).branch
    'search'
    """
    return ef1m_pareto_rows(Batch.of(instance), ONLY_ROW, budget).finding()


def ef1m_pareto_rows(batch: Batch, rows: np.ndarray, nodes: int | None) -> Answers:
    """Answer some rows of a batch: by maximum Nash welfare where that is EF1M, else by search."""
    answers = nash_rows(batch, rows, nodes, highs=False)
    shares = BatchShares(batch, Precision(), compile=False)  # no notion of envy computes them
    is_fair = np.zeros(len(batch), bool)
    judges = judges_of(shares, answers.is_found, answers.held, answers.ticks, answers.exact_rows)
    for judge in judges:
        is_fair[judge.rows] = _satisfies(judge, "ef1m")
    for row in rows.tolist():
        if is_fair[row]:
            answers.explain(row, "max_nash")
        else:
            search_fair_and_optimal(answers, row, "ef1m", nodes)
    return answers


def search_fair_and_optimal(answers: Answers, row: int, notion: str, nodes: int | None) -> None:
    """Answer one row by branch and cut.

    Any notion of envy will do. Tests use the stricter ones, for which a no is far more common.
    """
    instance = IntegerInstance(answers.batch, row)
    budget = Budget(nodes)
    try:
        parts = _BranchAndCut(instance, notion, budget).run()
    except OutOfNodes:
        answers.put(row, UNDECIDED, None, "", budget.spent_message())
        return
    if parts is not None:
        answers.put(row, OK, instance.to_holdings(parts))
        return
    subject = f"allocation that is {NOTION_NAMES[notion]} and Pareto optimal"
    status, branch, message = confirm_fair_is_dominated(
        answers.batch.instance(row), notion, subject, budget
    )
    answers.put(row, status, None, branch, message)


def _satisfies(judge: Judge, notion: str) -> np.ndarray:
    """Return, for each of the judge's allocations, whether it satisfies the notion."""
    surely, _ = judge.verdicts(NOTIONS[notion].conditions(judge.agents, judge.goods))
    return surely


class _Rival(NamedTuple):
    """An allocation that is Pareto optimal but not fair."""

    parts: Parts
    utilities: Sequence[Rational]


class _BranchAndCut:
    """The search of one instance, as the top of this file describes it."""

    def __init__(self, instance: IntegerInstance, notion: str, budget: Budget) -> None:
        self.instance = instance
        self.notion = notion
        self.budget = budget
        #: All that were found so far, since one rival often dominates many candidates.
        self.rivals: list[_Rival] = []
        #: The placements that point cuts have left open.
        self.put_off: list[EnvyProgram] = []

    def run(self) -> Parts | None:
        """Return a fair and Pareto optimal allocation, or None if there is none."""
        for placement in candidate_placements(self.instance, self.notion, self.budget):
            program = EnvyProgram(self.instance, self.notion, placement, self.budget)
            found = self._search_placement(program, is_quick=True)
            if found is not None:
                return found
        for program in self.put_off:
            found = self._search_placement(program, is_quick=False)
            if found is not None:
                return found
        return None

    def _search_placement(self, program: EnvyProgram, *, is_quick: bool) -> Parts | None:
        """Go through a placement's branches, breadth first. A quick search may put it off."""
        placement = program.placement
        branches = [NO_LIMITS]
        for limits in branches:  # which grows on the way
            if is_quick and len(branches) > _QUICK_BRANCHES:
                self.put_off.append(program)
                return None
            candidate = program.solve(limits)
            if candidate is None:
                continue
            utilities = self.instance.utilities(candidate)

            shrunk = self._parts_that_a_trade_shrinks(placement, candidate, utilities)
            if shrunk is not None:
                for slot in shrunk:
                    branch = limits._replace(banned=limits.banned | {slot})
                    if branch not in branches:
                        branches.append(branch)
                continue

            rival = self._known_rival(utilities)
            if rival is None:
                better = optimal_improvement(self.instance, utilities, self.budget)
                if better is None:
                    return candidate
                if self._is_fair(better):
                    return better
                rival = _Rival(better, self.instance.utilities(better))
                self.rivals.append(rival)

            if is_quick:
                cut = self._point_cut(placement, rival)
            else:
                cut = self._polyhedron_cut(placement, rival, utilities)
            for constraints in cut:
                branches.append(limits._replace(constraints=(*limits.constraints, *constraints)))
        return None

    def _is_fair(self, parts: Parts) -> bool:
        instance = self.instance
        shares = BatchShares(instance.batch, Precision(), compile=False)
        judge = Judge.of_one(shares, instance.row, instance.to_holdings(parts))
        return bool(_satisfies(judge, self.notion)[0])

    def _known_rival(self, utilities: Sequence[Rational]) -> _Rival | None:
        """Return the first rival found so far that dominates these utilities, if any does."""
        self.budget.spend(len(self.rivals))
        for rival in self.rivals:
            pairs = zip(rival.utilities, utilities, strict=True)
            if rival.utilities != utilities and all(new >= old for new, old in pairs):
                return rival
        return None

    def _parts_that_a_trade_shrinks(
        self, placement: Placement, candidate: Parts, utilities: Sequence[Rational]
    ) -> list[Slot] | None:
        """Look for the trade of cut 1. Return the parts that it takes from, or None if none helps.

        The trade may also take from a good that a divider holds whole. That needs no branch, as she
        holds it throughout the placement. So an empty list rules out the whole placement.
        """
        instance = self.instance
        if not split_goods(placement):
            return None
        loosened = placement.copy()
        for good, owner in placement.items():
            if owner in instance.dividers[good] and instance.can_split(good):
                loosened[good] = SPLIT
        traded = most_welfare_in_placement(instance, loosened, utilities, self.budget)
        if traded is None or instance.utilities(traded) == utilities:
            return None
        shrunk = []
        for slot, part in candidate.items():
            _, good, _ = slot
            if placement[good] == SPLIT and traded.get(slot, 0) < part:
                shrunk.append(slot)
        return shrunk

    def _point_cut(self, placement: Placement, rival: _Rival) -> Iterator[list[Constraint]]:
        """Yield the constraints of each branch of cut 2. `MARGIN` makes an inequality strict."""
        worth = split_worth(self.instance, placement)
        if not worth:  # nothing is split, so the candidate is the placement's only allocation
            return
        all_reach = target_constraints(worth, rival.utilities, self.instance.owned(placement))
        yield list(all_reach)
        for terms, bound in all_reach:
            if terms:  # or else her utility is always the candidate's, which beats nothing
                yield [(terms | {MARGIN: 1}, bound)]

    def _polyhedron_cut(
        self, placement: Placement, rival: _Rival, utilities: Sequence[Rational]
    ) -> Iterator[list[Constraint]]:
        """Yield the constraints of each branch of cut 3, for a candidate with these utilities."""
        instance = self.instance
        gainer = next(a for a in instance.agents if rival.utilities[a] > utilities[a])
        owned = instance.owned(placement)
        worth = split_worth(instance, placement)
        within_earlier_faces: list[Constraint] = []
        for weights, most in utility_faces(instance, rival.parts, self.budget):
            # In terms of the parts, the face is: terms . parts <= room.
            room = most - sum(weight * own for weight, own in zip(weights, owned, strict=True))
            terms = {}
            for slot, value in worth.items():
                agent, _, _ = slot
                if weights[agent] > 0:
                    terms[slot] = weights[agent] * value
            if sum(terms.values()) < room:  # no parts reach this face
                continue
            # To escape is to lie beyond the face, or on it if it holds the gainer back.
            holds_gainer_back = weights[gainer] > 0
            negated = {slot: -coefficient for slot, coefficient in terms.items()}
            escapes = (negated | {MARGIN: 0 if holds_gainer_back else 1}, -room)
            yield [*within_earlier_faces, escapes]
            within_earlier_faces.append((terms | {MARGIN: 1 if holds_gainer_back else 0}, room))
