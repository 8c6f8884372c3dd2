"""Maximum Nash welfare (Section 4.2): serve the most agents, then maximise their product."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from subdiv.kernels.tables import Holdings
from subdiv.model.batch import Batch
from subdiv.model.finding import Finding
from subdiv.model.instance import Instance
from subdiv.solvers.answers import ONLY_ROW, Answers, Note, batch_of
from subdiv.solvers.budget import Budget, OutOfNodes
from subdiv.solvers.highs import Unsuited, highs_note
from subdiv.solvers.integer_instance import IntegerInstance, Parts
from subdiv.solvers.market import Welfare, best_in_placement, welfare_of
from subdiv.solvers.nash_highs import solve_nash_program
from subdiv.solvers.searches import nash as search
from subdiv.solvers.searches.common import FOUND, FREE, SPENT
from subdiv.solvers.searches.runner import SearchRun, runs_of


def max_nash(instance: Instance, *, budget: int | None = None) -> Finding:
    """Find an allocation of maximum Nash welfare.

    It gives positive utility to as many agents as possible, and then maximises their product. The
    time is exponential in the worst case.

    Parameters
    ----------
    instance : Instance
    budget : int, optional
        Search nodes. When they are spent, HiGHS takes over.

    Returns
    -------
    Finding
        Its `value` is the product of the positive utilities. Its `branch` is the method that
        answered.

    Examples
    --------
    >>> max_nash(Instance([[3, 2], [0, 4]], divisible=True)).value
    Fraction(12, 1)
    """
    batch = batch_of(instance)
    answers = nash_rows(batch, ONLY_ROW, budget)
    served, product = welfare_of(answers.utilities(0), batch.scales(0))
    return answers.finding(product if served else Fraction(0))


def nash_rows(batch: Batch, rows: np.ndarray, nodes: int | None, *, highs: bool = True) -> Answers:
    answers = Answers(batch)
    for run in runs_of("nash", batch, rows, _tasks(batch, rows), Budget(nodes)):
        ended: dict[int, tuple[int, Holdings, Note]] = {}
        judge = None
        for position in run.exact_requests():
            row = int(run.rows[position])
            if judge is None or judge.instance.row != row:
                judge = _Judge(IntegerInstance(batch, row), Budget(nodes))
            try:
                if not judge.is_settled(run):
                    continue
                verdict, note = FOUND, Note()
            except OutOfNodes:
                verdict, note = judge.past_the_budget(highs)
            run.verdicts[position] = verdict
            ended[row] = verdict, judge.instance.to_holdings(judge.best), note
        answers.take(run)
        for row, (verdict, holdings, note) in ended.items():
            answers.put(row, verdict, holdings, **note._asdict())
    return answers


def _tasks(batch: Batch, rows: np.ndarray) -> np.ndarray:
    """The agents' scales, which matter only where some of them must go without."""
    tasks = np.zeros((len(rows), 2, batch.values.shape[1]), np.int64)
    tasks[:, 0] = 1
    for task, row in zip(tasks, () if batch.is_plain else rows.tolist(), strict=False):
        common = math.gcd(*batch.scales(row))
        for agent, scale in enumerate(batch.scales(row)):
            shift = max((scale // common).bit_length() - 53, 0)
            task[:, agent] = scale // common >> shift, shift
    return tasks


class _Judge:
    """Decides one row's close calls in exact fractions."""

    def __init__(self, instance: IntegerInstance, budget: Budget) -> None:
        self.instance, self.budget = instance, budget
        self.places: list[int] = []
        self.best: Parts = {}

    def is_settled(self, run: SearchRun) -> bool:
        """Whether `best` is now proven optimal."""
        work, instance = run.work, self.instance
        stage, places = work.state.stage, work.best.tolist()
        if places != self.places and any(place != FREE for place in places):
            self.places, self.best = places, self._sized(places)
        if stage == search.OUT_OF_NODES:
            raise OutOfNodes
        if stage == search.SIZE:
            return True
        rival = self._sized(work.place.tolist())
        if self._welfare(rival) > self._welfare(self.best):
            self.places, self.best, work.state.is_better = work.place.tolist(), rival, 1
        return _clears_the_whole_market(instance, instance.utilities(self.best))

    def past_the_budget(self, highs: bool) -> tuple[int, Note]:
        instance = self.instance
        self.best = max(self.best, instance.to_parts(instance.complete({})), key=self._welfare)
        if not highs:
            return SPENT, Note("", self.budget.spent_message())
        try:
            self.best, obstacle = solve_nash_program(instance, self.best, self.budget)
        except Unsuited as refusal:
            obstacle = refusal.obstacle
        return SPENT if obstacle else FOUND, highs_note(obstacle, self.budget)

    def _sized(self, places: list[int]) -> Parts:
        placement = {good: places[good] for good in self.instance.goods}
        return best_in_placement(self.instance, placement, self.budget)

    def _welfare(self, parts: Parts) -> Welfare:
        scales = self.instance.batch.scales(self.instance.row)
        return welfare_of(self.instance.utilities(parts), scales)


def _clears_the_whole_market(
    instance: IntegerInstance, utilities: Sequence[Fraction | int]
) -> bool:
    """Whether the top bids, each a value over a utility, add up to no more than one an agent.

    Then no allocation has a higher product, which spares the search a great many ties.
    """
    agents = [agent for agent in instance.agents if instance.total[agent]]
    if not all(utilities[agent] for agent in agents):
        return False
    spent = Fraction(0)
    for good in instance.goods:
        whole = max(
            Fraction(instance.value[a][good]) / utilities[a] for a in instance.valuers[good]
        )
        split = sum(
            max(
                Fraction(instance.worth[a, good, s]) / utilities[a] for a in instance.dividers[good]
            )
            for s in (instance.segments[good] if instance.can_split(good) else ())
        )
        spent += max(whole, split)
    return spent <= len(agents)
