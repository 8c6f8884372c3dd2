"""Whether an allocation is both EF1M and Pareto optimal, which Section 4.2 leaves open."""

from collections.abc import Iterator, Sequence

import numpy as np

from subdiv.checks.notions import NOTION_NAMES
from subdiv.model.batch import Batch
from subdiv.model.finding import Finding
from subdiv.model.instance import Instance
from subdiv.notions.catalogue import NOTIONS
from subdiv.notions.judging import Judge, judges_of
from subdiv.shares import BatchShares, Precision
from subdiv.solvers.answers import ONLY_ROW, Answers, batch_of
from subdiv.solvers.budget import Budget, OutOfNodes
from subdiv.solvers.envy_exact import MARGIN, NO_LIMITS, EnvyProgram, PartLimits
from subdiv.solvers.goals import floor_rows, most_welfare_in_placement, split_worth
from subdiv.solvers.integer_instance import IntegerInstance, Parts, Placement, Rational, split_goods
from subdiv.solvers.nash import nash_rows
from subdiv.solvers.pareto import improve_fully
from subdiv.solvers.searches.common import FOUND, SPENT, SPLIT
from subdiv.solvers.searches.envy import LIST_PLACEMENTS, NOTION_CODES
from subdiv.solvers.searches.runner import close_calls_of
from subdiv.solvers.second_method import confirm_fair_is_dominated
from subdiv.solvers.simplex import Row
from subdiv.solvers.utility_faces import utility_faces

#: Cutting off what one allocation dominates is quick, but need not end. After so many branches, a
#: placement waits for the cuts that do end.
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
    return ef1m_pareto_rows(batch_of(instance), ONLY_ROW, budget).finding()


def ef1m_pareto_rows(batch: Batch, rows: np.ndarray, nodes: int | None) -> Answers:
    answers = nash_rows(batch, rows, nodes, highs=False)
    shares, is_fair = BatchShares(batch, Precision(), compile=False), np.zeros(len(batch), bool)
    for judge in judges_of(
        shares, answers.is_found, answers.held, answers.ticks, answers.exact_rows
    ):
        is_fair[judge.rows] = _meet(judge, "ef1m")
    for row in rows.tolist():
        if is_fair[row]:
            answers.notes[row] = "max_nash", ""
        else:
            search_fair_and_optimal(answers, row, "ef1m", nodes)
    return answers


def search_fair_and_optimal(answers: Answers, row: int, notion: str, nodes: int | None) -> None:
    """Answer one row. Any notion of envy will do, and the stricter ones often have a no."""
    instance, budget = IntegerInstance(answers.batch, row), Budget(nodes)
    try:
        parts = _FairSearch(instance, notion, budget).run()
    except OutOfNodes:
        answers.put(row, SPENT, None, "", budget.spent_message())
        return
    if parts is not None:
        answers.put(row, FOUND, instance.to_holdings(parts))
        return
    subject = f"allocation that is {NOTION_NAMES[notion]} and Pareto optimal"
    verdict, *note = confirm_fair_is_dominated(answers.batch.instance(row), notion, subject, budget)
    answers.put(row, verdict, None, *note)


def _meet(judge: Judge, notion: str) -> np.ndarray:
    return judge.verdicts(NOTIONS[notion].conditions(judge.agents, judge.goods))[0]


class _FairSearch:
    """Take a fair allocation. If it is dominated, cut off all that fail for the same reason."""

    def __init__(self, instance: IntegerInstance, notion: str, budget: Budget) -> None:
        self.instance, self.notion, self.budget = instance, notion, budget
        #: Pareto optimal allocations that are not fair, each after its utilities.
        self.frontier: list[tuple[Sequence[Rational], Parts]] = []
        self.waiting: list[EnvyProgram] = []

    def run(self) -> Parts | None:
        instance, task = self.instance, np.array([[NOTION_CODES[self.notion], 0]])
        where = "envy", instance.batch, instance.row
        for run in close_calls_of(*where, task, LIST_PLACEMENTS, self.budget):
            placement = instance.placement(run.work.bundles.place)
            program = EnvyProgram(instance, self.notion, placement, self.budget)
            if (parts := self._in_placement(program, is_quick=True)) is not None:
                return parts
        found = (self._in_placement(program, is_quick=False) for program in self.waiting)
        return next((parts for parts in found if parts is not None), None)

    def _in_placement(self, program: EnvyProgram, *, is_quick: bool) -> Parts | None:
        instance, placement, pending = self.instance, program.placement, [NO_LIMITS]
        for limits in pending:
            if is_quick and len(pending) > _QUICK_BRANCHES:
                self.waiting.append(program)
                break
            parts = program.solve(limits)
            if parts is None:
                continue
            utilities = instance.utilities(parts)
            if (shrunk := self._shrunk_by_trade(placement, parts)) is not None:
                branches = [limits._replace(banned=limits.banned | {slot}) for slot in shrunk]
                pending += [branch for branch in branches if branch not in pending]
                continue
            if (above := self._known_above(utilities)) is None:
                better: list[Parts] = []
                improve_fully(instance, utilities, self.budget, better)
                if not better or self._is_fair(better[-1]):
                    return better[-1] if better else parts
                self.frontier.append(above := (instance.utilities(better[-1]), better[-1]))
            if is_quick:
                pending += self._beside_point(placement, above[0], limits)
            else:
                gainer = next(a for a in instance.agents if above[0][a] > utilities[a])
                pending += self._beyond_rival(placement, above[1], gainer, limits)
        return None

    def _is_fair(self, parts: Parts) -> bool:
        instance = self.instance
        shares = BatchShares(instance.batch, Precision(), compile=False)
        judge = Judge.of_one(shares, instance.row, instance.to_holdings(parts))
        return bool(_meet(judge, self.notion)[0])

    def _shrunk_by_trade(self, placement: Placement, parts: Parts) -> Parts | None:
        """The parts that a trade among dividers takes from, if one helps and harms nobody.

        A little of the same trade improves every allocation in which all these parts are positive.
        """
        instance, utilities = self.instance, self.instance.utilities(parts)
        if not split_goods(placement):
            return None
        tradable = [g for g, owner in placement.items() if owner in instance.dividers[g]]
        loosened = placement | dict.fromkeys(filter(instance.can_split, tradable), SPLIT)
        traded = most_welfare_in_placement(instance, loosened, utilities, self.budget)
        if traded is None or instance.utilities(traded) == utilities:
            return None
        return {s: x for s, x in parts.items() if placement[s[1]] == SPLIT and traded.get(s, 0) < x}

    def _known_above(
        self, utilities: Sequence[Rational]
    ) -> tuple[Sequence[Rational], Parts] | None:
        self.budget.spend(len(self.frontier))
        for point, parts in self.frontier:
            if point != utilities and all(a >= b for a, b in zip(point, utilities, strict=True)):
                return point, parts
        return None

    def _beside_point(
        self, placement: Placement, point: Sequence[Rational], limits: PartLimits
    ) -> Iterator[PartLimits]:
        """To escape a point of the frontier, all must match it or somebody must beat it."""
        worth = split_worth(self.instance, placement)
        rows = floor_rows(worth, point, self.instance.owned(placement))
        if worth:
            yield limits._replace(rows=(*limits.rows, *rows))
        for terms, bound in rows:
            if terms:
                yield limits._replace(rows=(*limits.rows, (terms | {MARGIN: 1}, bound)))

    def _beyond_rival(
        self, placement: Placement, parts: Parts, gainer: int, limits: PartLimits
    ) -> Iterator[PartLimits]:
        """Escape all that the rival's placement dominates to the gain of one agent.

        Its utilities fill a polytope. To escape is to lie beyond one of its faces, or on a face
        that holds the gainer back. There are finitely many faces, so these cuts end.
        """
        instance = self.instance
        owned, worth = instance.owned(placement), split_worth(instance, placement).items()
        inside: list[Row] = []
        for weights, most in utility_faces(instance, parts, self.budget):
            bound = sum(weight * own for weight, own in zip(weights, owned, strict=True)) - most
            terms = {slot: weights[slot[0]] * value for slot, value in worth if weights[slot[0]]}
            beyond = {slot: -c for slot, c in terms.items()} | {MARGIN: int(not weights[gainer])}
            if bound + sum(terms.values()) >= 0:  # or else no parts get there
                yield limits._replace(rows=(*limits.rows, *inside, (beyond, bound)))
                inside.append((terms | {MARGIN: int(bool(weights[gainer]))}, -bound))
