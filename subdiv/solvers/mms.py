"""The best MMS ratio that an instance admits, and whether it admits a given one."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Literal, NamedTuple, get_args

import numpy as np

from subdiv.errors import InputError
from subdiv.kernels.tables import Holdings
from subdiv.model.batch import Batch
from subdiv.model.finding import Finding
from subdiv.model.instance import Instance
from subdiv.model.maximin import MaximinShare
from subdiv.shares import BatchShares, shares_of
from subdiv.solvers.answers import INTEGER_PROGRAM, ONLY_ROW, SEARCH, Answers, Note, batch_of
from subdiv.solvers.budget import Budget, OutOfNodes
from subdiv.solvers.highs import IntegerProgram, Scored, Unsuited, highs_note
from subdiv.solvers.integer_instance import IntegerInstance, Parts, Placement
from subdiv.solvers.searches import floor_bounds as lines
from subdiv.solvers.searches.common import FOUND, NONE, SPENT
from subdiv.solvers.searches.floors import RAISE, REACH
from subdiv.solvers.searches.holdings import deal_spare_goods, in_lowest_terms
from subdiv.solvers.searches.runner import runs_of
from subdiv.solvers.second_method import confirm_floors_unreachable
from subdiv.solvers.targets_exact import Demand, climb, raise_in_placement, reach

Method = Literal["auto", "search", "integer_program"]

#: Up to this many agents, the common denominator of their shares is safe in int64.
_FEW_AGENTS = 16


class Targets(NamedTuple):
    """What each agent is measured against, row by agent: `top / bottom` of her scaled values."""

    top: np.ndarray
    bottom: np.ndarray

    def of(self, row: int) -> list[Fraction]:
        return list(map(Fraction, self.top[row].tolist(), self.bottom[row].tolist()))

    def times(self, ratio: Fraction) -> "Targets":
        dtype = self.top.dtype if max(ratio.as_integer_ratio()) <= 3 else object
        top, bottom = self.top.astype(dtype), self.bottom.astype(dtype)
        return Targets(top * ratio.numerator, bottom * ratio.denominator)

    def over_one_unit(self) -> tuple[np.ndarray, np.ndarray]:
        """The numerators over each row's least common denominator, and that denominator."""
        top, bottom = self if self.top.shape[1] <= _FEW_AGENTS else (t.astype(object) for t in self)
        common = np.gcd(top, bottom)
        unit = np.lcm.reduce(bottom // common, axis=1)
        return top // common * (unit[:, None] // (bottom // common)), unit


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
    if method not in get_args(Method):
        raise InputError(f"unknown method {method!r}. Choose from: {', '.join(get_args(Method))}")
    if shares is None:
        batch, dues = shares_of(instance).batch, share_bounds(shares_of(instance))[1]
    else:
        batch = batch_of(instance)
        dues = _given_dues(batch, shares)
    answers = best_ratio_rows(batch, ONLY_ROW, dues, budget, method)
    pairs = zip(answers.utilities(0), dues.of(0), strict=True)
    return answers.finding(
        min((Fraction(utility) / due for utility, due in pairs if due), default=None)
    )


def _given_dues(batch: Batch, shares: object) -> Targets:
    if not isinstance(shares, Sequence) or not all(isinstance(s, MaximinShare) for s in shares):
        raise InputError("shares must be a list of what `maximin_share` returns")
    if len(shares) != batch.values.shape[1]:
        raise InputError(f"{len(shares)} shares were given for {batch.values.shape[1]} agents")
    pairs = zip(shares, batch.scales(0), strict=True)
    fractions = [(share.upper * scale).as_integer_ratio() for share, scale in pairs]
    return Targets(*np.array(fractions, object).T[:, None])


def share_bounds(shares: BatchShares) -> tuple[Targets, Targets]:
    """The lower and the upper bounds on every row's maximin shares."""
    tables = list(shares.int64_tables[:4])
    if large := (shares.batch.most_ticks == 0).nonzero()[0].tolist():
        tables = [table.astype(object) for table in tables]
        for row in large:
            for table, exact in zip(tables, shares.exact_tables(row), strict=False):
                table[row] = exact[0]
    return Targets(*tables[:2]), Targets(*tables[2:])


def proportional_targets(batch: Batch) -> Targets:
    values = batch.values if batch.most_ticks.all() else batch.values.astype(object)
    totals = values.sum(axis=2)
    return Targets(totals, np.full_like(totals, values.shape[1]))


def best_ratio_rows(
    batch: Batch, rows: np.ndarray, dues: Targets, nodes: int | None, method: Method = "auto"
) -> Answers:
    answers, agents = Answers(batch), batch.values.shape[1]
    top, bottom, total = dues.top[rows], dues.bottom[rows], batch.int64_tables.total[rows]
    tasks = _blank_tasks(
        Targets(top, bottom), total, slopes := Targets(top, bottom).over_one_unit()[0]
    )
    tasks[:, lines.STRICT], tasks[:, lines.SLOPE] = np.sign(top), slopes
    is_small = ((slopes < 2**61) & (bottom <= agents) & (top <= total * agents)).all(axis=1)
    is_small &= (batch.most_ticks[rows] > 0) & (method != INTEGER_PROGRAM)
    starts = {}
    for run in runs_of("floors", batch, rows[is_small], tasks[is_small], Budget(nodes)):
        run.finish(RAISE)
        answers.take(run)
        for position in (run.verdicts != FOUND).nonzero()[0].tolist():
            step = run.tasks[position, lines.STEP_TOP : lines.STEP_BOTTOM + 1, 0].tolist()
            starts[int(run.rows[position])] = Fraction(*step)
    for row in rows[answers.verdicts[rows] != FOUND].tolist():
        ratios = _Ratios(IntegerInstance(batch, row), dues.of(row), answers.holdings(row))
        budget = Budget(nodes)
        may_search = method != INTEGER_PROGRAM and answers.verdicts[row] != SPENT
        verdict, note = ratios.settle(budget, method, may_search, starts.get(row))
        answers.put(row, verdict, ratios.dealt(), **note._asdict())
    for row in rows[~top.any(axis=1)].tolist():
        answers.notes[row] = SEARCH, "every maximin share is 0"
    return answers


def _blank_tasks(dues: Targets, total: np.ndarray, like: np.ndarray) -> np.ndarray:
    """An agent stands by her ratio, or by her proportion if nothing is due to her."""
    rows, agents = total.shape
    tasks = np.zeros((rows, lines.TASK_LINES, agents), like.dtype)
    tasks[:, lines.TIMES] = np.where(dues.top > 0, dues.bottom, agents)
    tasks[:, lines.OVER] = np.where(dues.top > 0, dues.top, np.maximum(total, 1))
    return tasks


def floor_tasks(numerators: np.ndarray, unit: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Tasks with the floors `numerators / unit`, in which agents stand by their proportion."""
    tasks = _blank_tasks(Targets(total * 0, total), total, numerators)
    whole, tasks[:, lines.PART] = numerators // unit[:, None], numerators % unit[:, None]
    tasks[:, lines.WHOLE], tasks[:, lines.UNIT, 0] = np.minimum(whole, total + 1), unit
    tasks[:, lines.SLOPE] = tasks[:, lines.WHOLE] + np.sign(tasks[:, lines.PART])
    return tasks


def reach_rows(
    batch: Batch, rows: np.ndarray, dues: Targets, subject: str, nodes: int | None
) -> Answers:
    """For each row, an allocation that gives every agent her due."""
    answers = Answers(batch)
    numerators, unit = Targets(dues.top[rows], dues.bottom[rows]).over_one_unit()
    tasks = floor_tasks(numerators, unit, batch.int64_tables.total[rows])
    is_small = unit <= batch.most_ticks[rows]
    for run in runs_of("floors", batch, rows[is_small], tasks[is_small], Budget(nodes)):
        run.finish(REACH)
        answers.take(run)
    verdicts = answers.verdicts[rows]
    for row in rows[(verdicts != FOUND) & (verdicts != NONE)].tolist():
        instance, budget = IntegerInstance(batch, row), Budget(nodes)
        try:
            if answers.verdicts[row] == SPENT:
                raise OutOfNodes
            parts = reach(instance, dues.of(row), budget)
        except OutOfNodes:
            ratios = _Ratios(instance, dues.of(row), None)
            note = ratios.settle(budget, "auto", False, None)[1]
            if ratios.of(ratios.best) >= 1:
                answers.put(row, FOUND, ratios.dealt(), INTEGER_PROGRAM)
            elif note.is_within_tolerance:  # only the search can say no
                missed = f"{budget.spent_message()}, and HiGHS found none, which is no proof"
                answers.put(row, SPENT, None, "", missed)
            else:
                answers.put(row, SPENT, None, "", note.message)
        else:
            found = None if parts is None else instance.complete(parts)
            answers.put(row, NONE if parts is None else FOUND, found)
    for row in answers.rows_with(NONE):
        answers.notes[row] = SEARCH, f"there is no {subject}"
    return answers


def mms_rows(
    batch: Batch,
    rows: np.ndarray,
    bounds: tuple[Targets, Targets],
    ratio: Fraction,
    nodes: int | None,
) -> Answers:
    """For each row, an allocation with this ratio. Inexact shares count against either verdict.

    No instance is known to miss 2/3, so the second method confirms a no at or below it.
    """
    subject = "MMS allocation" if ratio == 1 else f"{ratio}-MMS allocation"
    lower, upper = (dues.times(ratio) for dues in bounds)
    answers = reach_rows(batch, rows, upper, subject, nodes)
    for row in answers.rows_with(NONE):
        floors = lower.of(row)
        if floors != upper.of(row):
            verdict = reach_rows(batch, np.array([row]), lower, subject, nodes).verdicts[row]
            if verdict != NONE:
                depends = "the answer depends on shares that are inexact"
                message = depends if verdict == FOUND else Budget(nodes).spent_message()
                answers.put(row, SPENT, None, "", message)
                continue
        if ratio <= Fraction(2, 3):
            floors = [floor / scale for floor, scale in zip(floors, batch.scales(row), strict=True)]
            instance, budget = batch.instance(row), Budget(nodes)
            verdict, branch, message = confirm_floors_unreachable(instance, floors, subject, budget)
            answers.put(row, verdict, None, branch, message)
    return answers


class _Ratios:
    """The best allocation so far in exact fractions, and the ways to better it."""

    def __init__(self, instance: IntegerInstance, dues: list[Fraction], start: Holdings | None):
        self.instance, self.demand = instance, Demand([0] * len(dues), dues)
        agents = len(dues)
        pairs = zip(dues, instance.total, strict=True)
        standings = [(d.denominator, d.numerator) if d else (agents, t or 1) for d, t in pairs]
        self.scale = np.array(standings, object).T
        self.best = instance.to_parts(start or instance.complete({}, self.scale))

    def of(self, parts: Parts) -> Fraction:
        return self.demand.step(self.instance.utilities(parts))

    def settle(
        self, budget: Budget, method: Method, may_search: bool, step: Fraction | None
    ) -> tuple[int, Note]:
        """The verdict and its note. `step` is where the compiled search stood last."""
        if not any(self.demand.slopes) or (may_search and self._search(budget, step)):
            return FOUND, Note()
        if method == SEARCH:
            return SPENT, Note("", budget.spent_message())
        try:
            obstacle = self._solve_program(budget)
        except Unsuited as refusal:
            obstacle = refusal.obstacle
        note = highs_note(obstacle, budget if method == "auto" else None)
        return SPENT if obstacle else FOUND, note

    def _search(self, budget: Budget, step: Fraction | None) -> bool:
        if step is None:
            demand = self.demand.raised(self.of(self.best))
        else:
            demand = Demand([step * s for s in self.demand.whole_slopes()], self.demand.slopes)
        known = self.best
        try:
            for parts in climb(self.instance, demand, budget):
                self.best = parts
        except OutOfNodes:
            self.best = max(self.best, known, key=self.of)
            return False
        return True

    def _solve_program(self, budget: Budget) -> str:
        program = IntegerProgram(self.instance, budget.slow_nodes)
        ratio = program.variable(0, math.inf, gain=1)
        for agent, due in enumerate(self.demand.slopes):
            if due:
                program.require(program.utility(agent, due) | {ratio: -1}, 0)
        self.best, obstacle = program.optimise(self._score, self._scored(self.best))
        return obstacle

    def _score(self, placement: Placement, budget: Budget) -> Scored[Parts]:
        return self._scored(raise_in_placement(self.instance, placement, self.demand, budget) or {})

    def _scored(self, parts: Parts) -> Scored[Parts]:
        return Scored(self.of(parts), float(min(self.of(parts), Fraction(10**300))), parts)

    def dealt(self) -> Holdings:
        """The best allocation, completed as the compiled search completes its own."""
        instance, counted = self.instance, np.array(self.demand.whole_slopes(), object)
        if not counted.any():
            return instance.complete(self.best, self.scale)
        held, ticks = instance.to_holdings(self.best)
        scratch = held.copy(), np.zeros((4, len(held)), object)
        order = instance.by_importance
        deal_spare_goods(instance.tables, order, self.scale, counted, held, ticks, *scratch)
        return Holdings(held, in_lowest_terms(held, ticks))


Dues = Targets
proportional_dues = proportional_targets
