"""Answer a question for rows of a batch: by a tuned solver, then the walk, then z3.

Each method takes the rows that those before it have left undecided. The walk sees whole goods only,
so its "no" counts only where no good can be cut. So does its optimum, unless that is the most
welfare that any allocation has.
"""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from subdiv.errors import InputError
from subdiv.kernels.tables import Holdings
from subdiv.model.finding import Finding
from subdiv.notions.catalogue import Notion
from subdiv.notions.judging import judges_of
from subdiv.questions import walk
from subdiv.questions.problem import EGALITARIAN, UTILITARIAN, Problem
from subdiv.questions.question import Question
from subdiv.questions.smt import CannotEncode, GaveUp
from subdiv.questions.smt_search import SmtSearch
from subdiv.questions.tuned import tuned_solver
from subdiv.questions.walk_tables import CannotWalk, Walked, walk_for
from subdiv.shares import BatchShares, Precision
from subdiv.solvers.answers import ONLY_ROW, SEARCH, Answers
from subdiv.solvers.branches import FEWEST_UNPROVEN, NOT_ATTAINED, UNCONFIRMED
from subdiv.solvers.budget import Budget, OutOfNodes
from subdiv.solvers.non_wasteful import count_discarded
from subdiv.solvers.searches.common import FOUND, NONE, SPENT

WALK, SMT = "walk", "z3"
__all__ = ["NOT_ATTAINED", "QuestionAnswers", "answer_one"]

_CANNOT_COUNT = "two agents can divide a good, so the allocations are too many to count"
_INEXACT_SHARES = "a maximin share is known only within bounds"


class QuestionAnswers:
    """A question's verdicts and allocations for the rows of a batch, with its numbers."""

    def __init__(
        self, question: Question, shares: BatchShares, rows: np.ndarray, nodes: int | None
    ) -> None:
        self._question, self._nodes, batch = question, nodes, shares.batch
        self._problem = question.problem(*batch.values.shape[1:])
        self._shares = shares
        if shares.precision.epsilon:  # which would leave most answers open
            precision = Precision(node_budget=shares.precision.node_budget)
            self._shares = BatchShares(batch, precision, compile=len(batch) > 1)
        self.answers = Answers(batch)
        self.values: dict[int, Fraction] = {}
        self.answers.verdicts[rows] = SPENT
        if question.kind == "price":
            self._price(rows)
        else:
            self._answer(rows)

    def _answer(self, rows: np.ndarray) -> None:
        question = self._question
        if question.kind == "count":
            for row in rows[self._can_cut(rows, 0)].tolist():
                self._leave_open(row, _CANNOT_COUNT)
            self._walk(self._problem, rows[~self._can_cut(rows, 0)])
        else:
            self._try_tuned_solver(rows)
            self._solve_generally(self._open(rows))
        answers = self.answers
        for row in rows[answers.verdicts[rows] == FOUND].tolist():
            if question.kind == "exists" and answers.notes[row][0] != FEWEST_UNPROVEN:
                discarded = count_discarded(answers, row) if question.discards else 0
                self.values[row] = Fraction(discarded)
            elif question.kind == "highest" and row not in self.values:
                is_valued = self._shares.batch.values[row].any()
                why = "the optimum has no limit" if is_valued else "nobody values anything"
                answers.notes[row] = answers.notes[row][0], why
        self._confirm_allocations()

    def _try_tuned_solver(self, rows: np.ndarray) -> None:
        solver, shares = tuned_solver(self._question), self._shares
        if solver is None:
            return
        if solver.dues and any(word.name == "mms" for word in self._problem.words):
            rows = rows[shares.are_exact[rows]]
        verdicts = self.answers.verdicts
        self.answers = answers = solver.answer(shares, rows, self._nodes)
        verdicts[rows] = answers.verdicts[rows]
        answers.verdicts[:] = verdicts
        dues = solver.dues(shares) if solver.dues else None
        for row in rows.tolist():
            answers.notes.setdefault(row, (SEARCH, ""))
            # A whole good is wasted only on somebody who does not value it.
            is_final = solver.is_complete or (
                not self._question.discards and shares.batch.values[row].all()
            )
            if answers.verdicts[row] == NONE and not is_final:
                answers.put(row, SPENT, None, "")
            elif answers.verdicts[row] == FOUND and dues:
                pairs = zip(answers.utilities(row), dues.of(row), strict=True)
                if ratios := [utility / due for utility, due in pairs if due]:
                    self.values[row] = min(ratios)

    def _solve_generally(self, rows: np.ndarray) -> None:
        """Existence is tried with no discard, then with one, and so on, to find the fewest."""
        problem, answers = self._problem, self.answers
        fewest = problem.discards if problem.is_optimisation else 0
        undecided_with: dict[int, int] = {}
        for discards in range(fewest, problem.discards + 1):
            step = replace(problem, discards=discards)
            answers.verdicts[rows] = SPENT
            can_cut = self._can_cut(rows, discards)
            is_walk_useful = not problem.raised and not problem.pareto_optimal
            self._walk(step, rows if is_walk_useful else rows[~can_cut])
            for row in self._open(rows).tolist():
                self._ask_z3(step, row)
                if answers.verdicts[row] == SPENT:
                    undecided_with.setdefault(row, discards)
            for row in rows[answers.verdicts[rows] == FOUND].tolist():
                if row in undecided_with:
                    doubt = f"{undecided_with[row]} discarded may be enough"
                    answers.notes[row] = FEWEST_UNPROVEN, doubt
            rows = rows[answers.verdicts[rows] != FOUND]

    def _walk(self, problem: Problem, rows: np.ndarray) -> None:
        if not len(rows):
            return
        aim = walk.COUNT if self._question.kind == "count" else walk.FIND
        if problem.is_optimisation:
            aim = walk.RAISE_WELFARE if problem.is_utilitarian else walk.RAISE_ALPHA
        try:
            for walked in walk_for(problem).run(self._shares, rows, aim, Budget(self._nodes)):
                self._take_walked(walked, aim, self._can_cut(walked.rows, problem.discards))
        except CannotWalk as error:
            for row in rows.tolist():
                self._leave_open(row, str(error))

    def _take_walked(self, walked: Walked, aim: int, can_cut: np.ndarray) -> None:
        answers, found, batch = self.answers, walked.found, self._shares.batch
        good_of_segment = [good for good, ends in enumerate(batch.edges) for _ in ends[1:]]
        held = found.bundles[:, :, None] >> np.array(good_of_segment, np.int64) & 1
        for place, row in enumerate(walked.rows.tolist()):
            count, is_cut_short = int(found.allocations[place]), found.steps_left[place] < 0
            if not walked.has_exact_shares[place]:
                self._leave_open(row, _INEXACT_SHARES)
            elif is_cut_short and not (count and aim == walk.FIND):
                self._leave_open(
                    row, f"the walk gave up within its budget of {walked.steps:,} steps"
                )
            elif count:
                if aim == walk.RAISE_WELFARE and batch.values[row].any():
                    welfare = _welfare(batch.values[row], found.bundles[place])
                    if can_cut[place] and welfare < _most_welfare(self._shares, row):
                        continue  # a cut may do better
                    self.values[row] = welfare
                answers.put(row, FOUND, Holdings(held[place].astype(object), 1), WALK)
                if aim == walk.RAISE_ALPHA and found.alpha[place, 1]:
                    self.values[row] = Fraction(*found.alpha[place].tolist())
            elif not can_cut[place]:
                answers.put(row, NONE, None, WALK, self._no_such_allocation())
            if aim == walk.COUNT and answers.verdicts[row] != SPENT:
                self.values[row] = Fraction(count)

    def _ask_z3(self, problem: Problem, row: int) -> None:
        budget = Budget(self._nodes)
        try:
            search = SmtSearch(problem, self._shares, row, budget)
            solution = search.solve()
        except (CannotEncode, GaveUp) as error:
            return self._leave_open(row, str(error))
        except OutOfNodes:
            return self._leave_open(row, f"{budget.spent_message()} in checking Pareto optimality")
        if solution is None:
            return self.answers.put(row, NONE, None, SMT, self._no_such_allocation())
        note = SMT, ""
        if not solution.is_attained:
            note = (
                NOT_ATTAINED,
                "no allocation attains the optimum, but they come arbitrarily close",
            )
        self.answers.put(row, FOUND, search.instance.to_holdings(solution.parts), *note)
        if solution.value is not None and self._shares.batch.values[row].any():
            self.values[row] = solution.value

    def _price(self, rows: np.ndarray) -> None:
        shares, welfare = self._shares, self._question.objective
        fair = QuestionAnswers(replace(self._question, kind="highest"), shares, rows, self._nodes)
        self.answers, rows = fair.answers, np.array(sorted(fair.values), np.int64)
        if welfare == UTILITARIAN:
            optima = {row: _most_welfare(shares, row) for row in rows.tolist()}
        else:
            best = QuestionAnswers(
                Question("highest", (), objective=EGALITARIAN), shares, rows, self._nodes
            )
            optima = best.values
        for row in rows.tolist():
            if row not in optima:
                self.answers.put(row, SPENT, None, *best.answers.notes[row])
            elif fair.values[row] or not optima[row]:
                self.values[row] = optima[row] / fair.values[row] if optima[row] else Fraction(1)
            else:
                message = "the price has no limit, as every fair allocation has a welfare of 0"
                self.answers.notes[row] = self.answers.notes[row][0], message

    def _can_cut(self, rows: np.ndarray, discards: int) -> np.ndarray:
        dividers = self._shares.batch.divisible[rows].sum(axis=1).max(axis=1, initial=0)
        return np.asarray(dividers >= (1 if discards else 2))

    def _open(self, rows: np.ndarray) -> np.ndarray:
        return rows[self.answers.verdicts[rows] == SPENT]

    def _leave_open(self, row: int, reason: str) -> None:
        """Each method that has failed on the row gives its reason."""
        branch, earlier = self.answers.notes.get(row, ("", ""))
        reasons = earlier.split("; ") if earlier and branch in ("", UNCONFIRMED) else []
        self.answers.put(row, SPENT, None, "", "; ".join(dict.fromkeys([*reasons, reason])))

    def _no_such_allocation(self) -> str:
        question, demands = self._question, [self._question.demands]
        if isinstance(question.objective, Notion):
            demands.append(f"{question.objective.label} with an alpha of 0")
        extent = f" with at most {question.discards} discarded" if question.discards else ""
        return f"no allocation{extent} meets {' and '.join(filter(None, demands))}"

    def _confirm_allocations(self) -> None:
        """The methods have their own readings of the formulas, so the checks get the last word."""
        found = self.answers
        for judge in judges_of(
            self._shares, found.is_found, found.held, found.ticks, found.exact_rows
        ):
            for name, conditions in self._problem.constraints:
                if not judge.verdicts(conditions)[1].all():
                    raise AssertionError(f"{self._question} gave an allocation that is not {name}")


def answer_one(question: Question, shares: BatchShares, nodes: int | None) -> Finding:
    """The answer for a batch of one."""
    results = QuestionAnswers(question, shares, ONLY_ROW, nodes)
    finding = results.answers.finding()
    if finding.message == _CANNOT_COUNT:
        raise InputError(f"{_CANNOT_COUNT}. Ask exists instead")
    named = finding.allocation and finding.allocation._explained(
        shares.batch.instance(0), None, None
    )
    return replace(finding, allocation=named, value=results.values.get(0))


def _welfare(values: np.ndarray, bundles: np.ndarray) -> Fraction:
    """Utilitarian welfare as in its column, for bundles that are bit masks of whole goods."""
    levels = [
        Fraction(sum(value for good, value in enumerate(own) if bundle >> good & 1), sum(own))
        for own, bundle in zip(values.tolist(), bundles.tolist(), strict=True)
        if any(own)
    ]
    return sum(levels, Fraction(0)) * len(values) / len(levels)


def _most_welfare(shares: BatchShares, row: int) -> Fraction:
    """Each good goes to whom it means most: whole, or else segment by segment to its dividers."""
    batch = shares.batch
    values = batch.values[row].tolist()
    totals = [sum(own) for own in values]
    counted = [agent for agent, total in enumerate(totals) if total]
    cakes, first, welfare = batch.cake_values, 0, Fraction(0)
    for good, ends in enumerate(batch.edges):
        best = max(Fraction(values[agent][good], totals[agent]) for agent in counted)
        if cakes is not None:
            segments = cakes[row, :, first : first + len(ends) - 1].T.tolist()
            each = (max(Fraction(one[a], totals[a]) for a in counted) for one in segments)
            best, first = max(best, sum(each, Fraction(0))), first + len(segments)
        welfare += best
    return welfare * len(values) / len(counted)
