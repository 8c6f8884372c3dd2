"""The best MMS ratio that an instance admits, and whether it admits a given one.

Both are questions for the tree search of `tree_search/targets.py`. A given ratio makes each agent's
target that multiple of her maximin share (REACH). The best ratio is the highest level when the
shares are the weights (RAISE). With other targets, the same functions answer for proportionality
and egalitarian welfare.

Each row goes to the first of these methods that can answer it:

1. the compiled search, in int64;
2. the same search with exact fractions (`targets_exact.py`), if the numbers are too large for that;
3. HiGHS (`highs.py`), once the budget is spent. Its allocations are made exact, but its "nothing is
   better" holds only within a tolerance. So it never gives the verdict that none exists.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Literal, NamedTuple, get_args

import numpy as np

from subdiv.errors import InputError
from subdiv.kernels.records import PYTHON_ZEROS
from subdiv.kernels.tables import Holdings
from subdiv.model.answers import NONE_EXISTS, OK, ONLY_ROW, SEARCH, UNDECIDED, Answers, Note
from subdiv.model.batch import Batch
from subdiv.model.finding import Finding
from subdiv.model.instance import Instance
from subdiv.model.maximin import MaximinShare
from subdiv.shares import BatchShares, shares_of
from subdiv.solvers.branches import INTEGER_PROGRAM
from subdiv.solvers.budget import Budget, OutOfNodes
from subdiv.solvers.highs import IntegerProgram, Scored, Unsuited, highs_note
from subdiv.solvers.integer_instance import IntegerInstance, Parts, Placement, Rational
from subdiv.solvers.second_method import confirm_targets_unreachable
from subdiv.solvers.targets_exact import Demand, highest_in_placement, raise_level, reach
from subdiv.solvers.tree_search.common import FOUND
from subdiv.solvers.tree_search.holdings import (
    Reference,
    blank_redeal,
    complete_and_even_out,
    in_lowest_terms,
)
from subdiv.solvers.tree_search.runner import runs_of
from subdiv.solvers.tree_search.target_task import RAISE, REACH, tasks_to_raise, tasks_to_reach

Method = Literal["auto", "search", "integer_program"]
_METHODS = get_args(Method)

# A share's denominator is at most the number of agents. With at most so many agents, and a ratio
# whose terms are at most so large, the shares over a common denominator are safe in int64.
_FEW_AGENTS = 16
_SMALL_TERM = 3
#: The compiled search takes weights below this.
_WEIGHT_LIMIT = 2**61


class Targets(NamedTuple):
    """A fraction for each row and agent, in her scaled values."""

    numerator: np.ndarray  # [rows, n]
    denominator: np.ndarray  # [rows, n]

    def of(self, row: int) -> list[Fraction]:
        return list(map(Fraction, self.numerator[row].tolist(), self.denominator[row].tolist()))

    def least_ratio(self, row: int, utilities: Sequence[Rational]) -> Fraction | None:
        """The least utility over target, or None if every target is 0."""
        numerators = self.numerator[row].tolist()
        denominators = self.denominator[row].tolist()
        ratios = [
            Fraction(utility.numerator * denominator, utility.denominator * numerator)
            for utility, numerator, denominator in zip(
                utilities, numerators, denominators, strict=True
            )
            if numerator
        ]
        return min(ratios, default=None)

    def at(self, rows: np.ndarray) -> "Targets":
        return Targets(self.numerator[rows], self.denominator[rows])

    def times(self, ratio: Fraction) -> "Targets":
        is_small = max(ratio.numerator, ratio.denominator) <= _SMALL_TERM
        numerator, denominator = self if is_small else self._in_python_integers()
        return Targets(numerator * ratio.numerator, denominator * ratio.denominator)

    def over_common_denominator(self) -> tuple[np.ndarray, np.ndarray]:
        """The numerators over each row's least common denominator, and that denominator."""
        is_small = self.numerator.shape[1] <= _FEW_AGENTS
        numerator, denominator = self if is_small else self._in_python_integers()
        factor = np.gcd(numerator, denominator)
        numerator = numerator // factor
        denominator = denominator // factor
        common = np.lcm.reduce(denominator, axis=1)
        return numerator * (common[:, None] // denominator), common

    def _in_python_integers(self) -> "Targets":
        return Targets(self.numerator.astype(object), self.denominator.astype(object))


def share_bounds(shares: BatchShares) -> tuple[Targets, Targets]:
    """The lower and the upper bounds on every row's maximin shares."""
    tables = shares.int64_tables
    lower = Targets(tables.lower, tables.lower_divisor)
    upper = Targets(tables.upper, tables.upper_divisor)
    large_rows = (shares.batch.most_ticks == 0).nonzero()[0].tolist()
    if large_rows:
        lower = lower._in_python_integers()
        upper = upper._in_python_integers()
    for row in large_rows:
        exact = shares.exact_tables(row)
        lower.numerator[row] = exact.lower[0]
        lower.denominator[row] = exact.lower_divisor[0]
        upper.numerator[row] = exact.upper[0]
        upper.denominator[row] = exact.upper_divisor[0]
    return lower, upper


def proportional_targets(batch: Batch) -> Targets:
    """Each agent's total value over the number of agents."""
    values = batch.values if batch.most_ticks.all() else batch.values.astype(object)
    totals = values.sum(axis=2)
    return Targets(totals, np.full_like(totals, values.shape[1]))


# The best ratio.


def best_mms(
    instance: Instance,
    *,
    budget: int | None = None,
    method: Method = "auto",
    shares: Sequence[MaximinShare] | None = None,
) -> Finding:
    """Find a complete, non-wasteful allocation with the highest worst MMS ratio.

    Where a share is inexact, the ratio is over its upper bound, as in `check`. The time is
    exponential in the worst case.

    Parameters
    ----------
    instance : Instance
    budget : int, optional
        Search nodes.
    method : {"auto", "search", "integer_program"}, default "auto"
        By default the exact search runs first, and HiGHS takes over when its budget is spent.
    shares : list of MaximinShare, optional
        One for each agent, which saves computing them again.

    Returns
    -------
    Finding
        Its `value` is the ratio, or None if every share is 0. Its `branch` is the method that
        answered.

    Examples
    --------
    >>> best_mms(Instance([[2, 2, 2], [2, 2, 2]], [[0, 0, 1], [0, 1, 0]])).value
    Fraction(2, 3)
    """
    if method not in _METHODS:
        raise InputError(f"unknown method {method!r}. Choose from: {', '.join(_METHODS)}")
    if shares is None:
        computed = shares_of(instance)
        batch = computed.batch
        _, upper = share_bounds(computed)
    else:
        batch = Batch.of(instance)
        upper = _given_upper_bounds(batch, shares)
    answers = best_ratio_rows(batch, ONLY_ROW, upper, budget, method)
    return answers.finding(upper.least_ratio(0, answers.utilities(0)))


def _given_upper_bounds(batch: Batch, shares: object) -> Targets:
    if not isinstance(shares, Sequence) or not all(isinstance(s, MaximinShare) for s in shares):
        raise InputError("shares must be a list of what `maximin_share` returns")
    if len(shares) != batch.values.shape[1]:
        raise InputError(f"{len(shares)} shares were given for {batch.values.shape[1]} agents")
    bounds = [share.upper * scale for share, scale in zip(shares, batch.scales(0), strict=True)]
    return Targets(
        numerator=np.array([[bound.numerator for bound in bounds]], object),
        denominator=np.array([[bound.denominator for bound in bounds]], object),
    )


def best_ratio_rows(
    batch: Batch, rows: np.ndarray, targets: Targets, nodes: int | None, method: Method = "auto"
) -> Answers:
    """For each row, a complete allocation in which the least utility over target is highest.

    Agents with a target of 0 do not count. An undecided row carries the best allocation found.
    """
    answers = Answers.empty(batch)
    earlier_levels = {}
    if method != INTEGER_PROGRAM:
        earlier_levels = _raise_in_int64(answers, rows, targets, nodes)
    for row in rows[answers.status[rows] != OK].tolist():
        best = _BestRatio(IntegerInstance(batch, row), targets.of(row), answers.holdings(row))
        budget = Budget(nodes)
        may_search = method != INTEGER_PROGRAM and answers.status[row] != UNDECIDED
        if not any(best.targets) or (may_search and best.search(budget, earlier_levels.get(row))):
            status, note = OK, Note()
        elif method == SEARCH:
            status, note = UNDECIDED, Note("", budget.spent_message())
        else:
            obstacle = best.ask_highs(budget)
            status = UNDECIDED if obstacle else OK
            note = highs_note(obstacle, budget if method == "auto" else None)
        answers.put(row, status, best.completed(), **note._asdict())
    for row in rows[~targets.numerator[rows].any(axis=1)].tolist():
        answers.explain(row, SEARCH, "every maximin share is 0")
    return answers


def _raise_in_int64(
    answers: Answers, rows: np.ndarray, targets: Targets, nodes: int | None
) -> dict[int, Fraction]:
    """Run the compiled search on the rows whose numbers are small enough.

    Returns, for each row that it did not finish, the level from which exact fractions can go on.
    """
    batch = answers.batch
    agents = batch.values.shape[1]
    total = batch.int64_tables.total[rows]
    targets = targets.at(rows)
    weights, _ = targets.over_common_denominator()
    # Computed shares are within the last two limits, but a caller may give any.
    is_small = weights < _WEIGHT_LIMIT
    is_small &= targets.denominator <= agents
    is_small &= targets.numerator <= total * agents
    fits = is_small.all(axis=1) & (batch.most_ticks[rows] > 0)
    if not fits.all():
        rows = rows[fits]
        total = total[fits]
        weights = weights[fits]
        targets = targets.at(fits)

    earlier_levels = {}
    tasks = tasks_to_raise(weights, _reference(targets, total))
    for run in runs_of("targets", batch, rows, tasks, Budget(nodes)):
        run.finish(RAISE)
        run.put_into(answers)
        for position in (run.verdicts != FOUND).nonzero()[0].tolist():
            numerator = run.tasks.earlier_level_numerator[position].item()
            denominator = run.tasks.earlier_level_denominator[position].item()
            earlier_levels[int(run.rows[position])] = Fraction(numerator, denominator)
    return earlier_levels


def _reference(targets: Targets, total: np.ndarray) -> Reference:
    """What decides who is the poorest: her target, or 1/n of her total if that target is 0."""
    has_target = targets.numerator > 0
    return Reference(
        numerator=np.where(has_target, targets.numerator, np.maximum(total, 1)),
        denominator=np.where(has_target, targets.denominator, total.shape[-1]),
    )


class _BestRatio:
    """The best allocation so far for one row, in exact fractions, and the ways to better it."""

    def __init__(
        self, instance: IntegerInstance, targets: list[Fraction], start: Holdings | None = None
    ) -> None:
        self.instance = instance
        self.targets = targets
        # The level of this demand is the ratio.
        self._demand = Demand([0] * len(targets), weights=targets)
        as_arrays = Targets(
            numerator=np.array([target.numerator for target in targets], object),
            denominator=np.array([target.denominator for target in targets], object),
        )
        self._reference = _reference(as_arrays, instance.tables.total)
        if start is None:
            start = instance.complete({}, self._reference)
        self.parts = instance.to_parts(start)

    def ratio_of(self, parts: Parts) -> Fraction:
        return self._demand.level_of(self.instance.utilities(parts))

    def search(self, budget: Budget, earlier_level: Fraction | None) -> bool:
        """Run the search in exact fractions, and return whether it proved `parts` optimal.

        The compiled search may have rounded its last allocation. So this goes on from the level
        that it had before, if one is given, and finds that allocation's exact form or a better one.
        """
        if earlier_level is None:
            demand = self._demand.at_level(self.ratio_of(self.parts))
        else:  # which is a level for the weights that the compiled search had
            targets = [earlier_level * weight for weight in self._demand.whole_weights()]
            demand = self._demand._replace(targets=targets)
        known = self.parts
        try:
            for parts in raise_level(self.instance, demand, budget):
                self.parts = parts
        except OutOfNodes:
            self.parts = max(self.parts, known, key=self.ratio_of)
            return False
        return True

    def ask_highs(self, budget: Budget) -> str:
        """Maximise r, with each utility at least r times its target. Returns any obstacle."""
        try:
            program = IntegerProgram(self.instance, budget.slow_nodes)
            ratio = program.variable(0, math.inf, gain=1)
            for agent, target in enumerate(self.targets):
                if target:
                    program.require(program.utility(agent, target) | {ratio: -1}, 0)
        except Unsuited as refusal:
            return refusal.obstacle
        self.parts, obstacle = program.optimise(self._score_placement, self._scored(self.parts))
        return obstacle

    def _score_placement(self, placement: Placement, budget: Budget) -> Scored[Parts]:
        parts = highest_in_placement(self.instance, placement, self._demand, budget)
        assert parts is not None  # as every allocation has a ratio of 0 at least
        return self._scored(parts)

    def _scored(self, parts: Parts) -> Scored[Parts]:
        ratio = self.ratio_of(parts)
        return Scored(ratio, float(min(ratio, Fraction(10**300))), parts)

    def completed(self) -> Holdings:
        """The best allocation, completed as the compiled search completes its own."""
        instance = self.instance
        if not any(self.targets):
            return instance.complete(self.parts, self._reference)
        weights = np.array(self._demand.whole_weights(), object)
        held, ticks = instance.to_holdings(self.parts)
        agents, segments = held.shape
        redeal = blank_redeal(agents, segments, PYTHON_ZEROS)
        complete_and_even_out(
            instance.tables, instance.by_importance, self._reference, weights, held, ticks, redeal
        )
        return Holdings(held, in_lowest_terms(held, ticks))


# A given ratio.


def mms_rows(
    batch: Batch,
    rows: np.ndarray,
    bounds: tuple[Targets, Targets],
    ratio: Fraction,
    nodes: int | None,
) -> Answers:
    """For each row, an allocation with this MMS ratio. `bounds` are those of `share_bounds`.

    A yes must hold for the upper bounds on the shares, and a no for the lower ones. No instance is
    known to miss 2/3, so a no at or below that ratio must also be confirmed by the second method.
    """
    subject = "MMS allocation" if ratio == 1 else f"{ratio}-MMS allocation"
    lower, upper = (bound.times(ratio) for bound in bounds)
    answers = reach_rows(batch, rows, upper, subject, nodes)
    for row in answers.rows_with(NONE_EXISTS):
        status = NONE_EXISTS
        if lower.of(row) != upper.of(row):
            status = reach_rows(batch, np.array([row]), lower, subject, nodes).status[row]
        if status == OK:
            answers.put(row, UNDECIDED, None, "", "the answer depends on shares that are inexact")
        elif status != NONE_EXISTS:
            answers.put(row, UNDECIDED, None, "", Budget(nodes).spent_message())
        elif ratio <= Fraction(2, 3):
            pairs = zip(lower.of(row), batch.scales(row), strict=True)
            unscaled = [target / scale for target, scale in pairs]
            instance = batch.instance(row)
            ruling = confirm_targets_unreachable(instance, unscaled, subject, Budget(nodes))
            answers.put(row, ruling.status, None, ruling.branch, ruling.message)
    return answers


def reach_rows(
    batch: Batch, rows: np.ndarray, targets: Targets, subject: str, nodes: int | None
) -> Answers:
    """For each row, a complete allocation that meets the targets. `subject` is what to call one."""
    answers = Answers.empty(batch)
    numerators, denominator = targets.at(rows).over_common_denominator()
    fits = denominator <= batch.most_ticks[rows]
    small_rows = rows[fits]
    total = batch.int64_tables.total[small_rows]
    tasks = tasks_to_reach(numerators[fits], denominator[fits], total)
    for run in runs_of("targets", batch, small_rows, tasks, Budget(nodes)):
        run.finish(REACH)
        run.put_into(answers)
    for row in answers.open_among(rows).tolist():
        _reach_in_fractions(answers, row, targets.of(row), Budget(nodes))
    for row in answers.rows_with(NONE_EXISTS):
        answers.explain(row, SEARCH, f"there is no {subject}")
    return answers


def _reach_in_fractions(
    answers: Answers, row: int, targets: list[Fraction], budget: Budget
) -> None:
    """Answer a row that the compiled search has left undecided, or could not take."""
    instance = IntegerInstance(answers.batch, row)
    # Targets of 0 take no nodes to reach, and have no ratio for HiGHS to raise.
    if answers.status[row] == UNDECIDED and any(targets):
        _reach_by_highs(answers, instance, targets, budget)
        return
    try:
        parts = reach(instance, targets, budget)
    except OutOfNodes:
        _reach_by_highs(answers, instance, targets, budget)
        return
    if parts is None:
        answers.put(row, NONE_EXISTS, None)
    else:
        answers.put(row, OK, instance.complete(parts))


def _reach_by_highs(
    answers: Answers, instance: IntegerInstance, targets: list[Fraction], budget: Budget
) -> None:
    """The answer is yes if the best ratio that HiGHS finds is 1 or more, and else undecided."""
    best = _BestRatio(instance, targets)
    obstacle = best.ask_highs(budget)
    if best.ratio_of(best.parts) >= 1:
        answers.put(instance.row, OK, best.completed(), INTEGER_PROGRAM)
    else:
        reason = obstacle or "HiGHS found none, which is no proof"
        answers.put(instance.row, UNDECIDED, None, "", f"{budget.spent_message()}, and {reason}")
