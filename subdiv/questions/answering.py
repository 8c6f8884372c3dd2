"""Answer a question for rows of a batch: by a tuned solver, then by the walk, then by z3.

Each method takes the rows that those before it have left undecided, and a row that none decides
stays undecided with each method's reason.

The walk sees whole goods only. A question's allocations cut a good only among its dividers, so they
cut nothing unless a good has two dividers, or has one and may be discarded in part. Hence:

- Where no good can be cut, the walk sees every allocation, and each of its answers is final.
- Elsewhere an allocation that it finds still answers `exists`, but its "no" means nothing. Its
  optimum counts only if that is the most welfare that any allocation has, fair or not. It is not
  asked for the highest alpha, nor for Pareto optimality, which a cut might defeat.

Every allocation that is found is finally judged by `notions.judging`, which shares no arithmetic
with these methods.
"""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from subdiv.errors import InputError
from subdiv.kernels.tables import Holdings
from subdiv.model.answers import NONE_EXISTS, OK, ONLY_ROW, UNDECIDED, Answers
from subdiv.model.batch import Batch
from subdiv.model.finding import Finding
from subdiv.notions.catalogue import Notion
from subdiv.notions.judging import judges_of
from subdiv.questions import walk
from subdiv.questions.problem import EGALITARIAN, UTILITARIAN, Problem
from subdiv.questions.question import Question
from subdiv.questions.smt import CannotEncode, GaveUp
from subdiv.questions.smt_solver import SmtSolver
from subdiv.questions.tuned import tuned_solver
from subdiv.questions.walk_clauses import CannotWalk
from subdiv.questions.walk_runner import Walked, walk_for
from subdiv.shares import BatchShares, Precision
from subdiv.solvers.branches import FEWEST_UNPROVEN, NOT_ATTAINED, UNCONFIRMED
from subdiv.solvers.budget import Budget, OutOfNodes
from subdiv.solvers.non_wasteful import count_discarded

#: The branches of the two general methods.
WALK, SMT = "walk", "z3"

_CANNOT_COUNT = "two agents can divide a good, so the allocations are too many to count"
_INEXACT_SHARES = "a maximin share is known only within bounds"
_ONLY_APPROACHED = "no allocation attains the optimum, but they come arbitrarily close"
_UNLIMITED_PRICE = "the price has no limit, as every fair allocation has a welfare of 0"


def answer_rows(
    question: Question, shares: BatchShares, rows: np.ndarray, nodes: int | None
) -> Answers:
    """Answer the question for these rows, with a budget of `nodes` for each."""
    return _Answering(question, shares, nodes).answer(rows)


class _Answering:
    """One question on one batch, and the answers so far."""

    def __init__(self, question: Question, shares: BatchShares, nodes: int | None) -> None:
        self._question, self._nodes = question, nodes
        self._batch = batch = shares.batch
        _, agents, goods = batch.values.shape
        self._problem = question.problem(agents, goods)
        self._shares = shares
        if shares.precision.epsilon:  # which would leave most answers open
            precision = Precision(node_budget=shares.precision.node_budget)
            self._shares = BatchShares(batch, precision, compile=len(batch) > 1)
        self.answers = Answers.empty(batch)

    def answer(self, rows: np.ndarray) -> Answers:
        self.answers.status[rows] = UNDECIDED
        if self._question.kind == "price":
            self._answer_price(rows)
            return self.answers
        if self._question.kind == "count":
            self._answer_count(rows)
        else:
            self._try_tuned_solver(rows)
            self._try_general_methods(self._undecided(rows))
            self._complete_values(rows)
        self._confirm_allocations()
        return self.answers

    def _answer_count(self, rows: np.ndarray) -> None:
        can_cut = self._can_cut(rows, discards=0)
        for row in rows[can_cut].tolist():
            self._leave_undecided(row, _CANNOT_COUNT)
        self._walk(self._problem, rows[~can_cut])

    def _answer_price(self, rows: np.ndarray) -> None:
        """Divide the most welfare of any allocation by the most of a fair one."""
        self.answers = self._ask(replace(self._question, kind="highest"), rows)
        fair_optima = self.answers.values
        self.answers.values = {}
        rows = np.array(sorted(fair_optima), np.int64)
        if self._question.objective == UTILITARIAN:
            optima = {row: _most_welfare(self._batch, row) for row in rows.tolist()}
        else:
            best = self._ask(Question("highest", (), objective=EGALITARIAN), rows)
            optima = best.values
            for row in set(rows.tolist()) - optima.keys():
                self.answers.put(
                    row, UNDECIDED, None, best.branch_of(row), best.messages.get(row, "")
                )
        for row, optimum in optima.items():
            if optimum == 0:
                self.answers.values[row] = Fraction(1)
            elif fair_optima[row] == 0:
                self.answers.messages[row] = _UNLIMITED_PRICE
            else:
                self.answers.values[row] = optimum / fair_optima[row]

    def _ask(self, question: Question, rows: np.ndarray) -> Answers:
        return answer_rows(question, self._shares, rows, self._nodes)

    def _try_tuned_solver(self, rows: np.ndarray) -> None:
        solver = tuned_solver(self._question)
        if solver is None:
            return
        asked = rows
        if solver.unit_targets and any(word.name == "mms" for word in self._problem.words):
            asked = rows[self._shares.are_exact[rows]]  # an optimum over a bound would be wrong
        self.answers = answers = solver.answer(self._shares, asked, self._nodes)
        answers.status[np.setdiff1d(rows, asked, assume_unique=True)] = UNDECIDED
        targets = solver.unit_targets(self._shares) if solver.unit_targets else None
        for row in asked.tolist():
            if (
                answers.status[row] == NONE_EXISTS
                and not solver.is_complete
                and self._may_waste(row)
            ):
                answers.put(row, UNDECIDED, None, "")
            elif answers.status[row] == OK and targets:
                pairs = zip(answers.utilities(row), targets.of(row), strict=True)
                alphas = [utility / target for utility, target in pairs if target]
                if alphas:
                    self.answers.values[row] = min(alphas)

    def _may_waste(self, row: int) -> bool:
        """Whether the question allows more than the complete, non-wasteful allocations.

        It cuts goods only among dividers, so a piece can be wasted only on a value of 0.
        """
        return self._question.discards > 0 or not self._batch.values[row].all()

    def _try_general_methods(self, rows: np.ndarray) -> None:
        """Use the walk and z3. Existence is tried with 0, 1, ... discards, to find the fewest."""
        problem, answers = self._problem, self.answers
        fewest = problem.discards if problem.is_optimisation else 0
        # For each row, the fewest discards that were neither ruled out nor found to be enough.
        doubts: dict[int, int] = {}
        for discards in range(fewest, problem.discards + 1):
            step = replace(problem, discards=discards)
            answers.status[rows] = UNDECIDED
            if problem.raised or problem.pareto_optimal:
                self._walk(step, rows[~self._can_cut(rows, discards)])
            else:
                self._walk(step, rows)
            for row in self._undecided(rows).tolist():
                self._ask_z3(step, row)
            for row in rows.tolist():
                if answers.status[row] == UNDECIDED:
                    doubts.setdefault(row, discards)
                elif answers.status[row] == NONE_EXISTS:  # which rules out fewer discards too
                    doubts.pop(row, None)
                elif row in doubts:
                    answers.explain(row, FEWEST_UNPROVEN, f"{doubts[row]} discarded may be enough")
            rows = rows[answers.status[rows] != OK]

    def _walk(self, problem: Problem, rows: np.ndarray) -> None:
        if not len(rows):
            return
        if self._question.kind == "count":
            task = walk.COUNT
        elif problem.is_utilitarian:
            task = walk.MAXIMISE_WELFARE
        elif problem.raised:
            task = walk.MAXIMISE_ALPHA
        else:
            task = walk.FIND
        try:
            for walked in walk_for(problem).run(self._shares, rows, task, Budget(self._nodes)):
                self._take_walked(walked, task, self._can_cut(walked.rows, problem.discards))
        except CannotWalk as error:
            for row in rows.tolist():
                self._leave_undecided(row, str(error))

    def _take_walked(self, walked: Walked, task: int, can_cut: np.ndarray) -> None:
        """Take over those of the walk's results that are final."""
        results = walked.results
        held = _segments_held(self._batch, results.bundles)
        gave_up = f"the walk gave up within its budget of {walked.steps:,} steps"
        for place, row in enumerate(walked.rows.tolist()):
            found = int(results.allocations[place])
            is_finished = results.steps_left[place] >= 0 or (task == walk.FIND and found > 0)
            if not walked.has_exact_shares[place]:
                self._leave_undecided(row, _INEXACT_SHARES)
                continue
            if not is_finished:
                self._leave_undecided(row, gave_up)
                continue
            if task == walk.COUNT:
                self.answers.values[row] = Fraction(found)
            if found == 0:
                if not can_cut[place]:
                    self.answers.put(row, NONE_EXISTS, None, WALK, self._no_such_allocation())
                continue
            if task == walk.MAXIMISE_WELFARE and self._batch.values[row].any():
                welfare = _welfare(self._batch.values[row], results.bundles[place])
                if can_cut[place] and welfare < _most_welfare(self._batch, row):
                    continue  # a cut may do better
                self.answers.values[row] = welfare
            if task == walk.MAXIMISE_ALPHA and results.alpha_bottom[place] > 0:
                top, bottom = int(results.alpha_top[place]), int(results.alpha_bottom[place])
                self.answers.values[row] = Fraction(top, bottom)
            self.answers.put(row, OK, Holdings(held[place].astype(object), 1), WALK)

    def _ask_z3(self, problem: Problem, row: int) -> None:
        budget = Budget(self._nodes)
        try:
            solver = SmtSolver(problem, self._shares, row, budget)
            solution = solver.solve()
        except (CannotEncode, GaveUp) as error:
            self._leave_undecided(row, str(error))
            return
        except OutOfNodes:
            self._leave_undecided(row, f"{budget.spent_message()} in checking Pareto optimality")
            return
        if solution is None:
            self.answers.put(row, NONE_EXISTS, None, SMT, self._no_such_allocation())
            return
        holdings = solver.instance.to_holdings(solution.parts)
        if solution.is_attained:
            self.answers.put(row, OK, holdings, SMT)
        else:
            self.answers.put(row, OK, holdings, NOT_ATTAINED, _ONLY_APPROACHED)
        is_mean_over_nobody = problem.is_utilitarian and not self._batch.values[row].any()
        if solution.value is not None and not is_mean_over_nobody:
            self.answers.values[row] = solution.value

    def _complete_values(self, rows: np.ndarray) -> None:
        """Give `exists` its number of discards, and say why a `highest` has no number."""
        question, answers = self._question, self.answers
        for row in rows[answers.status[rows] == OK].tolist():
            if question.kind == "exists" and answers.branch_of(row) != FEWEST_UNPROVEN:
                discarded = count_discarded(answers, row) if question.discards else 0
                self.answers.values[row] = Fraction(discarded)
            elif question.kind == "highest" and row not in self.answers.values:
                is_valued = self._batch.values[row].any()
                why = "the optimum has no limit" if is_valued else "nobody values anything"
                answers.messages[row] = why

    def _confirm_allocations(self) -> None:
        """Stop with an error if a method gave an allocation that surely fails a notion."""
        found = self.answers
        judges = judges_of(self._shares, found.is_found, found.held, found.ticks, found.exact_rows)
        for judge in judges:
            for name, conditions in self._problem.constraints:
                _, may_hold = judge.verdicts(conditions)
                if not may_hold.all():
                    raise AssertionError(f"{self._question} gave an allocation that is not {name}")

    def _can_cut(self, rows: np.ndarray, discards: int) -> np.ndarray:
        """For each row, whether some allocation with so many discards cuts a good."""
        most_dividers = self._batch.divisible[rows].sum(axis=1).max(axis=1, initial=0)
        return np.asarray(most_dividers >= (1 if discards else 2))

    def _undecided(self, rows: np.ndarray) -> np.ndarray:
        return rows[self.answers.status[rows] == UNDECIDED]

    def _leave_undecided(self, row: int, reason: str) -> None:
        """Add this reason to those that earlier methods gave for not deciding the row."""
        message = self.answers.messages.get(row)
        reasons = []
        if message and self.answers.branch_of(row) in ("", UNCONFIRMED):
            reasons = message.split("; ")
        self.answers.put(row, UNDECIDED, None, "", "; ".join(dict.fromkeys([*reasons, reason])))

    def _no_such_allocation(self) -> str:
        """The message of a "no"."""
        question = self._question
        demands = [question.demands] if question.demands else []
        if isinstance(question.objective, Notion):
            demands.append(f"{question.objective.label} with an alpha of 0")
        extent = f" with at most {question.discards} discarded" if question.discards else ""
        return f"no allocation{extent} meets {' and '.join(demands)}"


def answer_one(question: Question, shares: BatchShares, nodes: int | None) -> Finding:
    """The answer for a batch of one, with its instance's names for the agents and goods."""
    answers = answer_rows(question, shares, ONLY_ROW, nodes)
    finding = answers.finding(answers.values.get(0))
    if finding.message == _CANNOT_COUNT:
        raise InputError(f"{_CANNOT_COUNT}. Ask exists instead")
    allocation = finding.allocation
    if allocation is not None:
        allocation = allocation._explained(shares.batch.instance(0), None, None)
    return replace(finding, allocation=allocation)


def _segments_held(batch: Batch, bundles: np.ndarray) -> np.ndarray:
    """[row, agent, segment]: 1 where her bundle, a bit mask of goods, has the segment's good."""
    good_of_segment = [good for good, ends in enumerate(batch.edges) for _ in ends[1:]]
    return (bundles[:, :, None] >> np.array(good_of_segment, np.int64)) & 1


def _welfare(values: np.ndarray, bundles: np.ndarray) -> Fraction:
    """Utilitarian welfare as in its column, for bundles that are bit masks of whole goods.

    That is the mean of n * utility / total, over the agents who value anything.
    """
    fractions = []
    for hers, bundle in zip(values.tolist(), bundles.tolist(), strict=True):
        if any(hers):
            utility = sum(value for good, value in enumerate(hers) if (bundle >> good) & 1)
            fractions.append(Fraction(utility, sum(hers)))
    return sum(fractions, Fraction(0)) * len(values) / len(fractions)


def _most_welfare(batch: Batch, row: int) -> Fraction:
    """The most utilitarian welfare of any allocation. Somebody must value something.

    Welfare is a sum over the goods. So each goes where it adds most: whole to one agent, or else,
    if it is a cake, each segment to the best of its dividers.
    """
    totals = [sum(hers) for hers in batch.values[row].tolist()]

    def most_added(values: np.ndarray) -> Fraction:
        pairs = zip(values.tolist(), totals, strict=True)
        return max(Fraction(value, total) for value, total in pairs if total)

    cakes = batch.cake_values
    welfare = Fraction(0)
    first_segment = 0
    for good, ends in enumerate(batch.edges):
        segments = range(first_segment, first_segment + len(ends) - 1)
        first_segment = segments.stop
        best = most_added(batch.values[row, :, good])
        if cakes is not None:
            in_pieces = sum((most_added(cakes[row, :, each]) for each in segments), Fraction(0))
            best = max(best, in_pieces)
        welfare += best
    return welfare * len(totals) / sum(total > 0 for total in totals)
