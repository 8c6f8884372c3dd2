"""Maximum Nash welfare (Section 4.2): serve the most agents, then maximise their product.

The tree search of `tree_search/nash.py` does the work, and says why its pruning is sound. This file
runs it, and takes over where it stops:

- It compares in exact fractions the placements that floats cannot tell apart, and sizes the parts
  that the search cannot. `market.py` solves each placement.
- At each such tie it tries to prove the incumbent optimal outright, since an instance with one tie
  often has a great many.
- When the nodes run out, it hands the incumbent to HiGHS (`nash_highs.py`). An answer from there is
  optimal only within a tolerance, and is marked so.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from subdiv.kernels.tables import Holdings
from subdiv.model.answers import OK, ONLY_ROW, UNDECIDED, Answers, Note
from subdiv.model.batch import Batch
from subdiv.model.finding import Finding
from subdiv.model.instance import Instance
from subdiv.solvers.budget import Budget, OutOfNodes
from subdiv.solvers.highs import Unsuited, highs_note
from subdiv.solvers.integer_instance import IntegerInstance, Parts
from subdiv.solvers.market import Welfare, best_in_placement, welfare_of
from subdiv.solvers.nash_highs import solve_nash_program
from subdiv.solvers.tree_search import nash as search
from subdiv.solvers.tree_search.common import FOUND, FREE
from subdiv.solvers.tree_search.nash_prices import Scales
from subdiv.solvers.tree_search.runner import runs_of

#: The bits of a scale that a float can hold.
_MANTISSA_BITS = 53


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
    batch = Batch.of(instance)
    answers = nash_rows(batch, ONLY_ROW, budget)
    served, product = welfare_of(answers.utilities(0), batch.scales(0))
    return answers.finding(product if served else Fraction(0))


def nash_rows(batch: Batch, rows: np.ndarray, nodes: int | None, *, highs: bool = True) -> Answers:
    """Solve these rows of a batch. Without `highs`, one that runs out of nodes stays undecided."""
    answers = Answers.empty(batch)
    for run in runs_of("nash", batch, rows, _scales_of(batch, rows), Budget(nodes)):
        ended_here: dict[int, tuple[int, Holdings, Note]] = {}
        exact = None
        for position in run.exact_requests():
            row = int(run.rows[position])
            if exact is None or exact.instance.row != row:
                exact = _ExactIncumbent(IntegerInstance(batch, row), Budget(nodes))
            try:
                if not exact.answer_request(run.work):
                    continue
                status, note = OK, Note()
            except OutOfNodes:
                status, note = exact.past_the_budget(highs)
            run.verdicts[position] = FOUND  # any verdict ends the row, whose answer is put below
            ended_here[row] = status, exact.instance.to_holdings(exact.parts), note
        run.put_into(answers)
        for row, (status, holdings, note) in ended_here.items():
            answers.put(row, status, holdings, **note._asdict())
    return answers


def _scales_of(batch: Batch, rows: np.ndarray) -> Scales:
    """The search's tasks: what each agent's values were multiplied by, in each of these rows."""
    tasks = search.blank_tasks(len(rows), agents=batch.values.shape[1])
    if batch.is_plain:
        return tasks
    for position, row in enumerate(rows.tolist()):
        scales = batch.scales(row)
        common = math.gcd(*scales)
        for agent, scale in enumerate(scales):
            reduced = scale // common
            exponent = max(reduced.bit_length() - _MANTISSA_BITS, 0)
            tasks.mantissa[position, agent] = reduced >> exponent
            tasks.exponent[position, agent] = exponent
    return tasks


class _ExactIncumbent:
    """The search's incumbent for one row, with its parts in exact fractions."""

    def __init__(self, instance: IntegerInstance, budget: Budget) -> None:
        self.instance = instance
        self.budget = budget
        self.places: list[int] = []
        self.parts: Parts = {}

    def answer_request(self, work: search.NashWork) -> bool:
        """Do what the search has stopped for, and return whether `parts` is proven optimal.

        Raises `OutOfNodes` if the search or the exact fractions have spent their budget.
        """
        places = work.incumbent.tolist()
        if places != self.places and any(place != FREE for place in places):
            self.parts = self._best_parts(places)
            self.places = places
        if work.state.step == search.OUT_OF_NODES:
            raise OutOfNodes
        if work.state.step == search.SIZE_PARTS:
            return True
        leaf_places = work.place.tolist()
        leaf_parts = self._best_parts(leaf_places)
        if self._welfare(leaf_parts) > self._welfare(self.parts):
            self.places = leaf_places
            self.parts = leaf_parts
            work.state.leaf_is_better = True
        return _is_market_equilibrium(self.instance, self.instance.utilities(self.parts))

    def past_the_budget(self, highs: bool) -> tuple[int, Note]:
        """Improve `parts` without the search, and return the row's status and note."""
        instance = self.instance
        greedy = instance.to_parts(instance.complete({}))
        self.parts = max(self.parts, greedy, key=self._welfare)
        if not highs:
            return UNDECIDED, Note("", self.budget.spent_message())
        try:
            self.parts, obstacle = solve_nash_program(instance, self.parts, self.budget)
        except Unsuited as refusal:
            obstacle = refusal.obstacle
        status = UNDECIDED if obstacle else OK
        return status, highs_note(obstacle, self.budget)

    def _best_parts(self, places: list[int]) -> Parts:
        placement = {good: places[good] for good in self.instance.goods}
        return best_in_placement(self.instance, placement, self.budget)

    def _welfare(self, parts: Parts) -> Welfare:
        scales = self.instance.batch.scales(self.instance.row)
        return welfare_of(self.instance.utilities(parts), scales)


def _is_market_equilibrium(instance: IntegerInstance, utilities: Sequence[Fraction | int]) -> bool:
    """Whether these utilities would be optimal even if goods could be cut freely.

    Divide each agent's values by her utility, and price each good at the most that it can then add
    to the agents' sum. If the prices add up to at most the number of agents, any other utilities
    are on average at most 1 times these. The geometric mean is at most the arithmetic mean, so
    their product is no higher.
    """
    agents = [agent for agent in instance.agents if instance.total[agent]]
    if not all(utilities[agent] for agent in agents):
        return False
    all_prices = Fraction(0)
    for good in instance.goods:
        if_whole = max(
            Fraction(instance.value[agent][good]) / utilities[agent]
            for agent in instance.valuers[good]
        )
        if_split = Fraction(0)
        if instance.can_split(good):
            for segment in instance.segments[good]:
                if_split += max(
                    Fraction(instance.worth[agent, good, segment]) / utilities[agent]
                    for agent in instance.dividers[good]
                )
        all_prices += max(if_whole, if_split)
    return all_prices <= len(agents)
