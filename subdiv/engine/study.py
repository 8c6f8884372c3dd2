"""The engine: run an algorithm on a batch and check the result.

Sweeps, `allocate` and `solve` all come through here. In a batch, cuts are rounded to whole ticks,
and the code is compiled wherever int64 suffices. A single instance is cut exactly.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import numpy as np

from subdiv.checks.envy import empty_views
from subdiv.checks.guarantees import NO_GUARANTEE, Guarantee
from subdiv.checks.report import build_report
from subdiv.checks.verdicts import (
    NO_RATIOS,
    RequiredRatios,
    Verdicts,
    empty_verdicts,
    judge_batch,
    judge_one,
)
from subdiv.engine import solving
from subdiv.engine.outcome import Outcome
from subdiv.engine.registry import Algorithm, find_algorithm
from subdiv.errors import InputError
from subdiv.kernels.compiler import compiled, pays_to_compile, running_uncompiled
from subdiv.kernels.division import NOBODY
from subdiv.kernels.loops import loop_over
from subdiv.kernels.pauses import working_seconds
from subdiv.kernels.tables import Holdings, Shares, Valuations
from subdiv.model.allocation import Allocation, Step
from subdiv.model.answers import MISSING, TextColumn
from subdiv.model.batch import Batch
from subdiv.model.instance import Instance
from subdiv.model.numbers import optional_count
from subdiv.model.segments import to_parts
from subdiv.notions.catalogue import Notion
from subdiv.shares import BatchShares, Precision, shares_of

PARETO_MODES = ("skip", "check", "improve")

_warmed_up: set[str] = set()


class Study:
    """A batch with its maximin shares, which every algorithm and check then uses.

    Given one `Instance`, it cuts exactly, can tell an algorithm's steps, and compiles only once
    that pays. No row depends on the other rows of its batch.

    If `timed`, outcomes hold the seconds of each row, without its shares and its checks. Each of
    `notions` adds a column to them.
    """

    def __init__(
        self,
        instances: Batch | Instance,
        *,
        epsilon: object = 0,
        node_budget: int | None = None,
        solver_budget: int | None = None,
        pareto: str = "skip",
        timed: bool = False,
        notions: Sequence[Notion] = (),
    ) -> None:
        if pareto not in PARETO_MODES:
            raise InputError(f"pareto must be one of {', '.join(PARETO_MODES)}, not {pareto!r}")
        precision = Precision.of(epsilon, node_budget)
        if isinstance(instances, Batch):
            self.shares = BatchShares(instances, precision, compile=True)
        else:
            self.shares = shares_of(instances, precision)
        self.batch = self.shares.batch
        self.cuts_exactly = not isinstance(instances, Batch)
        self.solver_budget = optional_count(solver_budget, "solver_budget")
        self.notions = tuple(notions)
        self._pareto = pareto
        self._timed = timed
        self._agents = self.batch.values.shape[1]

    def run(self, algorithm: str | Algorithm) -> Outcome:
        """Allocate, and then check."""
        entry = find_algorithm(algorithm)
        return self.check(self.allocate(entry), entry.guarantee)

    def judge(
        self, allocations: Sequence[Allocation | None], guarantee: Guarantee | None = None
    ) -> Outcome:
        """Check allocations from anywhere. None stands for a missing one."""
        outcome = Outcome.empty(self.batch)
        for row, allocation in enumerate(allocations):
            if allocation is not None:
                outcome.put_allocation(row, allocation)
        return self.check(outcome, guarantee or NO_GUARANTEE)

    def allocate(self, algorithm: str | Algorithm) -> Outcome:
        """The algorithm's allocations, unchecked."""
        entry = find_algorithm(algorithm, self._agents)
        if entry.kind == "kernel":
            return self._run_kernel(entry)
        if self._timed:
            return self._solve_row_by_row(entry)
        outcome = Outcome.empty(self.batch)
        for kernel in map(find_algorithm, entry.try_first):
            if kernel.supports(self._agents) and (outcome.status == MISSING).any():
                self._try_kernel(outcome, kernel, entry.guarantee)
        solving.solve_missing_rows(outcome, entry, self.shares, self.solver_budget)
        return outcome

    def check(self, outcome: Outcome, guarantee: Guarantee) -> Outcome:
        """Take the Pareto step if one was asked for, then fill in every column of results."""
        optimal, doubts = solving.pareto_step(outcome, guarantee, self._pareto, self.solver_budget)
        if self._pareto == "improve" and not guarantee.pareto_optimal:
            guarantee = guarantee.after_pareto_improvement()
        self._add_verdicts(outcome, guarantee)
        outcome.add_notions(self.notions, self.shares)
        self._explain_violations(outcome, guarantee)
        outcome.add_pareto_columns(optimal, doubts)
        return outcome

    def _explain_violations(self, outcome: Outcome, guarantee: Guarantee) -> None:
        """Give each row that breaks the guarantee a message that says how."""
        missed = ~np.ma.filled(outcome.columns["guarantee_met"], True)
        for row in np.flatnonzero(missed).tolist():
            if allocation := outcome.allocation(row):
                reasons = build_report(self.shares, row, allocation).shortfalls(guarantee)
                outcome.messages[row] = "; ".join(reasons) or "the shares are not within epsilon"

    def _solve_row_by_row(self, algorithm: Algorithm) -> Outcome:
        """Time a solver on each row, together with the algorithms that it tries first."""
        self.shares.compute_all()
        outcome = Outcome.empty(self.batch, timed=True)
        for row in range(len(self.batch)):
            one = self._untimed_study_of(row)
            if algorithm.id not in _warmed_up:  # the first call also loads code
                one.allocate(algorithm)
                _warmed_up.add(algorithm.id)
            began = working_seconds()
            part = one.allocate(algorithm)
            outcome.seconds[row] = working_seconds() - began
            outcome.insert(row, part)
        return outcome

    def _untimed_study_of(self, row: int) -> "Study":
        """This study on one of its rows, with the shares that are already computed."""
        one = copy.copy(self)
        vars(one).pop("_shares_in_whole_goods", None)  # cached for the whole batch
        one.shares = self.shares[row : row + 1]
        one.batch = one.shares.batch
        one._timed = False
        return one

    def _run_kernel(self, entry: Algorithm) -> Outcome:
        """Run the compiled loop where it may run, and then plain Python on the rows left over."""
        batch, loop = self.batch, loop_over(entry.function)
        if self.cuts_exactly and not self._may_run_compiled(entry):
            empty = Outcome.empty(batch)
            held, ticks, codes = empty.held, empty.ticks, empty.branch.codes
        else:
            goods = batch.int64_tables
            known = self._shares_for(entry)
            shares = known.int64_tables if entry.needs_shares else _no_shares(entry, goods)
            held, ticks, codes = compiled(loop, entry.module)(goods, shares, batch.most_ticks, None)
        status = np.zeros(len(ticks), np.int8)  # OK
        outcome = Outcome(batch, held, ticks, status, TextColumn(codes, entry.branches))
        if self._timed:
            from subdiv.kernels.clock import timed_loop_over  # which loads numba

            time_rows = timed_loop_over(entry.function, entry.module)
            outcome.seconds = time_rows(goods, shares, batch.most_ticks)
        log: list[Any] | None = None
        for row in np.logical_not(ticks).nonzero()[0].tolist():
            log = [] if self.cuts_exactly else None
            if self._timed and entry.needs_shares:
                self._shares_for(entry).exact_tables(row)  # now, so that they are not timed
            began = working_seconds()
            outcome.exact_rows[row], codes[row] = self._run_row(entry, row, log)
            if self._timed:
                outcome.seconds[row] = working_seconds() - began
        if self.cuts_exactly:
            outcome.steps[0] = partial(self._steps, entry, log)
        return outcome

    def _shares_for(self, entry: Algorithm) -> BatchShares:
        return self._shares_in_whole_goods if entry.shares_in_whole_goods else self.shares

    @cached_property
    def _shares_in_whole_goods(self) -> BatchShares:
        if not self.batch.divisible.any():
            return self.shares
        whole = Batch(self.batch.values, np.zeros_like(self.batch.divisible))
        return BatchShares(whole, self.shares.precision, compile=not self.cuts_exactly)

    def _may_run_compiled(self, entry: Algorithm) -> bool:
        """Whether a single call may use compiled code, which it cannot where that rounds a cut."""
        if entry.rounds_cuts and self.batch.divisible.any():
            return False
        return pays_to_compile(loop_over(entry.function), entry.module)

    def _run_row(self, entry: Algorithm, row: int, log: list[Any] | None) -> tuple[Holdings, int]:
        """One row's allocation and branch, in plain Python. With a `log`, cuts are exact."""
        goods, known = self.batch.exact_tables(row), self._shares_for(entry)
        shares = known.exact_tables(row) if entry.needs_shares else _no_shares(entry, goods)
        loop = loop_over(entry.function)
        with running_uncompiled(loop):
            held, ticks, branch = loop(goods, shares, np.array([math.inf], object), log)
        return Holdings(held[0], ticks[0]), int(branch[0])

    def _steps(self, entry: Algorithm, log: list[Any] | None) -> tuple[Step, ...]:
        """Turn the log, which has an agent's whole bundle at each note, into what was new."""
        if log is None:  # compiled code keeps none
            log = []
            self._run_row(entry, 0, log)
        steps = []
        earlier: dict[int, tuple[Any, int]] = {}
        for reason, agent, held, ticks in log:
            if agent == NOBODY:  # a step that may change every bundle
                steps.append(Step(reason))
                earlier.clear()
                continue
            before, ticks_before = earlier.get(agent, (0, ticks))
            new = held - before * (ticks // ticks_before)  # ticks may have been split since
            steps.append(Step(reason, agent, to_parts(new, ticks, self.batch.edges)))
            earlier[agent] = held, ticks
        return tuple(steps)

    def _try_kernel(self, outcome: Outcome, kernel: Algorithm, guarantee: Guarantee) -> None:
        """Take over the kernel's complete allocations wherever they answer the question."""
        trial = self._run_kernel(kernel)
        self._add_verdicts(trial, replace(guarantee, max_discarded=0))
        taken = (outcome.status == MISSING) & trial.columns["guarantee_met"]
        if guarantee.ratio(self._agents):
            taken &= self.shares.are_exact
        trial.name_branch(taken, kernel.id)
        outcome.take_over(trial, taken)
        outcome.steps |= {row: steps for row, steps in trial.steps.items() if taken[row]}

    def _add_verdicts(self, outcome: Outcome, guarantee: Guarantee) -> None:
        """Add the standard columns. Where a stronger guarantee applies, a row is held to that."""
        ratio, epsilon = guarantee.ratio(self._agents), self.shares.precision.epsilon
        verdicts = self._verdicts(outcome, _required_ratios(ratio, epsilon))
        outcome.add_columns(verdicts, guarantee, self.shares)
        if guarantee.stronger is None:
            return
        condition, stronger = guarantee.stronger
        applies = condition.holds(self.batch.values, self.batch.divisible)
        if applies.any() and stronger.ratio(self._agents) != ratio:
            verdicts = self._verdicts(
                outcome, _required_ratios(stronger.ratio(self._agents), epsilon)
            )
        met_elsewhere = outcome.columns["guarantee_met"][~applies]
        outcome.add_columns(verdicts, stronger, self.shares)
        outcome.columns["guarantee_met"][~applies] = met_elsewhere

    def _verdicts(self, outcome: Outcome, required: RequiredRatios) -> Verdicts:
        """Check in compiled code what fits int64, and the other rows in plain Python."""
        batch, verdicts = self.batch, empty_verdicts(len(self.batch))
        if not self.cuts_exactly and max(*required.over_lower, *required.over_upper) < 2**63:
            views = empty_views(self._agents, np.dtype(np.int64))
            goods, shares = batch.int64_tables, self.shares.int64_tables
            holdings = Holdings(outcome.held, outcome.ticks)
            compiled(judge_batch)(goods, shares, holdings, required, views, verdicts)
        else:
            for row in np.flatnonzero(outcome.ticks).tolist():
                held, ticks = outcome.held[row].astype(object), int(outcome.ticks[row])
                outcome.exact_rows[row] = Holdings(held, ticks)
        for row, holdings in outcome.exact_rows.items():
            goods, shares = batch.exact_tables(row), self.shares.exact_tables(row)
            found, _ = judge_one(goods, shares, holdings, required)
            for column, cell in zip(verdicts, found, strict=True):
                column[row] = cell[0]
        return verdicts


def _no_shares(entry: Algorithm, goods: Valuations) -> Shares:
    """Tables for an algorithm that reads no shares, or the agents' weights in their place."""
    lower = goods.total
    if entry.weights is not None:
        lower = np.empty_like(goods.total)
        lower[:] = entry.whole_weights(lower.shape[1])
    return Shares(lower, goods.total, goods.total, goods.total, goods.ranking)


def _required_ratios(ratio: Fraction | None, epsilon: Fraction) -> RequiredRatios:
    """What a promised ratio means for inexact shares.

    Algorithms work from the lower bounds, and must reach the ratio over those. Over the upper
    bounds, nothing follows unless `epsilon` limits how far the two are apart.
    """
    if not ratio:
        return NO_RATIOS
    over_upper = ratio * (1 - epsilon) if epsilon else Fraction(0)
    return RequiredRatios(ratio.as_integer_ratio(), over_upper.as_integer_ratio())
