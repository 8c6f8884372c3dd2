"""Settle an existence question for all real values at one size.

z3 proposes values on which every allocation so far fails. Our solvers find one that serves them,
and z3 is told that it must fail too (counterexample-guided refinement). Once z3 has no values left
to propose, the claim is proven.
"""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import Any, Literal

from subdiv.engine.registry import ALGORITHMS, EXISTENCE_IDS, find_algorithm
from subdiv.errors import InputError
from subdiv.formats import write_instance
from subdiv.model.allocation import Allocation
from subdiv.model.finding import Finding
from subdiv.model.instance import Instance
from subdiv.model.numbers import common_denominator, optional_count, to_count
from subdiv.notions.catalogue import NOTIONS
from subdiv.notions.tracing import is_notion
from subdiv.questions.problem import Problem
from subdiv.questions.question import Question, names_questions
from subdiv.questions.smt import Z3, GaveUp, text_of
from subdiv.referee import CannotCheck, NoneExists, write_checker
from subdiv.search import proof_files
from subdiv.search.descriptions import plain_table
from subdiv.search.proof_files import PatternProof
from subdiv.search.shrinking import in_whole_numbers, shrink
from subdiv.search.space import Space
from subdiv.search.unknown_values import (
    NOBODY,
    Formulas,
    Use,
    divider_patterns,
    ignores_worthless_goods,
    may_lack_crumbs,
    value_name,
)
from subdiv.solvers.mms import best_mms
from subdiv.text.phrases import counted, unknown

#: In z3's resource units, which count its steps and not seconds.
DEFAULT_BUDGET = 1_000_000_000

#: The formulas list allocations or partitions. Past this many, building them takes too long.
_MOST_ALLOCATIONS, _MOST_FOR_PARETO = 2_000_000, 5_000


@dataclass(frozen=True)
class Proof:
    """How an attempt at a proof ended. `str()` gives it in words.

    Attributes
    ----------
    status : {"proven", "refuted", "undecided"}
    question : str
    agents, goods : int
    claim : str
        What was to be proven.
    covers : str
        The instances that the claim is about.
    trusts : str
        What the status rests on, or why it is undecided.
    counterexample : Instance or None
        For a refutation.
    patterns, patterns_proven : int
        The ways to choose the goods' dividers, up to renaming, and for how many the claim holds.
    allocations : int
        How many allocations the attempt took, over all patterns.
    effort : int
        The resource units that z3 spent.

    Examples
    --------
    >>> import subdiv
    >>> proof = subdiv.prove("exists_complete_efm", agents=2, goods=2)
    >>> proof.status, proof.patterns_proven
    ('proven', 4)
    """

    status: Literal["proven", "refuted", "undecided"]
    question: str
    agents: int
    goods: int
    claim: str
    covers: str
    trusts: str
    counterexample: Instance | None
    patterns: int
    patterns_proven: int
    allocations: int
    effort: int

    def __str__(self) -> str:
        lines = [f"{self.status.capitalize()}: that {self.claim}.", f"Class: {self.covers}."]
        if self.counterexample:
            lines += ["", "This one has none:", plain_table(self.counterexample), ""]
        lines.append(self.trusts)
        lines.append(
            f"Effort: {self.patterns_proven} of {counted(self.patterns, 'pattern')} of dividers "
            f"proven, with {counted(self.allocations, 'allocation')} and {self.effort:,} of z3's "
            "resource units."
        )
        return "\n".join(lines)


def prove(
    question: Any,
    agents: int,
    goods: int,
    *,
    discards: int | None = None,
    divisible: int | None = None,
    budget: int | None = None,
    export: str | os.PathLike[str] | None = None,
    check: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Proof:
    """Prove that the answer to a question is yes on all instances of a size, or find a no.

    The proof covers all non-negative real values, with at most one divider for each good. It says
    nothing about goods that two agents can divide.

    Parameters
    ----------
    question : question or str
        What `exists` returns, its id, or the id of a solver such as ``exists_complete_efm``.
    agents : int
        Exactly this many.
    goods : int
        At most this many. Exactly this many, if a notion names or counts goods.
    discards : int, optional
        How many goods may be discarded, in place of what the question allows.
    divisible : 0, optional
        Cover only the classic setting, in which nothing is divisible.
    budget : int, optional
        The resource units that z3 may spend in all. They count steps, not seconds.
    export : path, optional
        A folder for the proof, as an SMT-LIB file for each pattern of dividers. A counterexample
        is written there as ``best.json``, with a stand-alone ``check.py``.
    check : bool, default False
        Have cvc5 repeat the proof. It needs ``pip install cvc5``.
    progress : callable, optional
        Called after each pattern of dividers, with the number proven and the number in all.

    Returns
    -------
    Proof

    Examples
    --------
    >>> import subdiv
    >>> subdiv.prove(subdiv.exists("efx"), agents=2, goods=3, divisible=0).status
    'proven'
    >>> proof = subdiv.prove("exists_complete_efm", agents=2, goods=3)
    >>> proof.status, subdiv.find_non_wasteful(proof.counterexample).status
    ('refuted', 'none_exists')
    """
    agents, goods = to_count(agents, "agents"), to_count(goods, "goods")
    name, asked = _read_question(question, agents, optional_count(discards, "discards"))
    _require_size(asked, agents, goods)
    if divisible not in (None, 0):
        raise InputError("divisible can only be 0, for the setting in which nothing is divisible")
    budget, problem = optional_count(budget, "budget"), asked.problem(agents, goods)
    claim, covers = _claim(asked), _covers(problem, is_classic=divisible == 0)
    if check:
        proof_files.require_cvc5()
    folder = None if export is None else proof_files.make_folder(export)
    patterns = [(NOBODY,) * goods] if divisible == 0 else list(divider_patterns(problem))
    attempt = _Attempt(asked, problem, DEFAULT_BUDGET if budget is None else budget)
    proven: list[PatternProof] = []
    for dividers in patterns:
        if (pattern_proof := attempt.prove(dividers)) is None:
            break
        proven.append(pattern_proof)
        if folder:
            pattern_proof.write(
                folder, f"Claim: {claim}. Class: {covers}.", len(proven), len(patterns)
            )
        if progress:
            progress(len(proven), len(patterns))
    status, trusts = attempt.status, attempt.trusts
    if folder and attempt.counterexample:
        trusts += " " + _leave_checker(folder, attempt.counterexample, asked)
    if status == "proven":
        trusts = proof_files.check_with_cvc5(proven) if check else proof_files.unchecked()
    return Proof(
        *(status, name, agents, goods, claim, covers, trusts),
        *(attempt.counterexample, len(patterns), len(proven), attempt.allocations, attempt.effort),
    )


@dataclass
class _Attempt:
    question: Question
    problem: Problem
    budget: int
    status: Literal["proven", "refuted", "undecided"] = "proven"
    #: For a refutation what it rests on, and otherwise why the attempt is undecided.
    trusts: str = ""
    counterexample: Instance | None = None
    allocations: int = 0
    effort: int = 0
    _mms_alpha: Fraction | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        others = [each for each in self.question.notions if each != NOTIONS["non_wasteful"]]
        is_mms = len(others) == 1 and others[0].is_built_in and others[0].name == "mms"
        if is_mms and not self.question.pareto_optimal:
            self._mms_alpha = Fraction(others[0].parameters["alpha"])

    def prove(self, dividers: tuple[int, ...]) -> PatternProof | None:
        """The proof for these dividers. If there is none, the status says why."""
        formulas = Formulas(self.problem, dividers)
        proof = PatternProof(dividers, formulas.assumptions(), [])
        # The older simplex is faster on the hard cases.
        solver = Z3(self.budget - self.effort, **{"arith.solver": 2})
        solver.add(proof.assumptions)
        try:
            while solver.is_satisfiable():
                if (step := self._rule_out(formulas, dividers, solver)) is None:
                    return None
                proof.steps.append(step)
                self.allocations += 1
        except GaveUp:
            self.status = "undecided"
            self.trusts = f"z3 gave up within the budget of {self.budget:,}. You can raise budget."
            return None
        finally:
            self.effort += solver.spent
        return proof

    def _rule_out(self, formulas: Formulas, dividers: tuple[int, ...], solver: Z3) -> str | None:
        """Add that an allocation fails which serves z3's values. Gives that text, if one does."""
        agents, goods = range(self.problem.agents), range(self.problem.goods)
        values = [[solver.number(value_name(agent, good)) for good in goods] for agent in agents]
        instance = Instance(values, [[each == agent for each in dividers] for agent in agents])
        finding = self._serve(instance)
        if finding.status == "none_exists":
            self.status, self.counterexample = "refuted", self._shrunk(instance)
            self.trusts = _refutation_rests_on(self._serve(self.counterexample))
            return None
        if finding.status != "ok" or finding.allocation is None:
            self.status = "undecided"
            self.trusts = f"Our solver could not settle values from z3: {finding.message}."
            return None
        same_values = " ".join(
            f"(= {value_name(agent, good)} {text_of(values[agent][good])})"
            for agent in agents
            for good in goods
        )
        definitions = []
        for uses in self._ways_to_state(instance, finding.allocation):
            serves = formulas.serves(uses)
            definitions.append(formulas.take_definitions())
            solver.add(definitions[-1])
            if any(definitions):  # z3's solution knows no new unknown, so it is asked anew
                is_served = not solver.is_satisfiable(f"(and {same_values} (not {serves}))")
            else:
                is_served = solver.truth(serves)
            if is_served:
                fails = f"(assert (not {serves}))"
                solver.add(fails)
                return "\n".join(filter(None, [*definitions, f"; {_in_words(uses)}", fails]))
        raise RuntimeError(f"the formulas and the solver disagree on {instance.values}")

    def _serve(self, instance: Instance) -> Finding:
        if self._mms_alpha:  # the best allocation rules out more values than one that just passes
            best = best_mms(instance, method="search")
            if best.status == "ok" and (best.value is None or best.value >= self._mms_alpha):
                return best
        return self.question(instance)

    def _ways_to_state(self, instance: Instance, allocation: Allocation) -> list[list[Use]]:
        """The allocation, after a form of it that may serve many more values.

        In that form, each divider holds all but a crumb of her discarded goods.
        """
        exact, generous = [], []
        for good, parts in enumerate(zip(*allocation.shares, strict=True)):
            holder = max(range(len(parts)), key=parts.__getitem__)
            if not any(row[good] for row in instance.values):
                exact.append(Use(holder, holds_worthless=bool(parts[holder])))
            else:
                exact.append(
                    Use(holder, parts[holder]) if parts[holder] else Use(NOBODY, Fraction(0))
                )
            dividers = [agent for agent, row in enumerate(instance.divisible) if row[good]]
            is_open = dividers and not exact[-1].is_whole
            generous.append(Use(dividers[0], lacks_crumb=True) if is_open else exact[-1])
        if sum(not use.is_whole for use in exact) > self.problem.discards:
            raise RuntimeError(f"the solver discards more than it may on {instance.values}")
        return [generous, exact] if generous != exact and may_lack_crumbs(self.problem) else [exact]

    def _shrunk(self, instance: Instance) -> Instance:
        def is_refutation(candidate: Instance) -> bool:
            if len(candidate.goods) < self.problem.goods and not ignores_worthless_goods(
                self.problem
            ):
                return False
            return self._serve(candidate).status == "none_exists"

        # A notion that compares agents needs one scale for all, and one with a constant keeps it.
        unit = common_denominator(value for row in instance.values for value in row)
        on_one_scale = Instance(
            [[v * unit for v in row] for row in instance.values], instance.divisible
        )
        space = Space(self.problem.agents, self.problem.goods, divisibility="conflicting")
        for start in (in_whole_numbers(instance), on_one_scale):
            if is_refutation(start):
                return shrink(start, is_refutation, space)
        return instance


def _read_question(given: Any, agents: int, discards: int | None) -> tuple[str, Question]:
    is_solver_id = isinstance(given, str) and given in EXISTENCE_IDS
    if not is_solver_id and not names_questions(given):
        if is_notion(given) or (isinstance(given, str) and given in NOTIONS):
            name = getattr(given, "__name__", given)
            raise InputError(f"{name} is a notion, and prove takes a question: exists({name})")
        raise unknown("question", given, ["exists(...) of any notions", *EXISTENCE_IDS])
    entry = find_algorithm(given)
    question = entry.as_question(agents)
    assert question is not None
    if question.kind != "exists":
        raise InputError(f"prove takes a question of the kind exists, and not {question.kind}")
    if discards is None:
        return entry.id, question
    if is_solver_id and not entry.guarantee.discards_grow:
        allowing = (name for name in EXISTENCE_IDS if ALGORITHMS[name].guarantee.discards_grow)
        raise InputError(f"discards applies only to {', '.join(allowing)} and exists(...)")
    question = replace(question, discards=discards)
    return entry.id if is_solver_id else question.id, question


def _require_size(question: Question, agents: int, goods: int) -> None:
    if agents < 2 or goods < 1:
        raise InputError("a proof needs at least 2 agents and 1 good")
    most = _MOST_FOR_PARETO if question.pareto_optimal else _MOST_ALLOCATIONS
    if agents > 20 or goods * math.log(agents) > math.log(most):
        raise InputError(
            f"{agents:,} agents and {goods:,} goods are beyond a proof of {question}, which takes "
            f"up to 20 agents and {most:,} allocations. You can: subdiv search none_exists"
        )


def _claim(question: Question) -> str:
    extent = "complete"
    if question.discards:
        extent = f"discards at most {counted(question.discards, 'good')}"
    demands = question.demands.replace(" and ", ", ")
    return f"every instance of this class has an allocation that is {demands} and {extent}"


def _covers(problem: Problem, *, is_classic: bool) -> str:
    how_many = "at most" if ignores_worthless_goods(problem) else "exactly"
    dividers = "nothing divisible" if is_classic else "at most one agent who can divide each good"
    return (
        f"{counted(problem.agents, 'agent')}, {how_many} {counted(problem.goods, 'good')}, "
        f"any non-negative real values, and {dividers}"
    )


def _leave_checker(folder: Path, instance: Instance, question: Question) -> str:
    try:
        write_checker(folder, instance, NoneExists(question))
    except CannotCheck as reason:
        write_instance(instance, folder / "best.json")
        return f"The instance is in {folder / 'best.json'}. It has no checker: {reason}"
    return f"To check it without subdiv: python {folder / 'check.py'}"


def _refutation_rests_on(finding: Finding) -> str:
    if finding.branch == "z3":
        return "z3 confirms this on the one instance, with other formulas than those of the proof."
    return "Our exact solvers confirm this, so it does not rest on z3."


def _in_words(uses: list[Use]) -> str:
    """Such as "This allocation fails. Good 1: agent 2. Good 2: discarded."."""
    sentences = ["This allocation fails."]
    for good, use in enumerate(uses, 1):
        where = "discarded" if use.holder == NOBODY else f"agent {use.holder + 1}"
        if use.lacks_crumb:
            where += ", but for a crumb"
        elif use.holds_worthless:
            where += ", even if nobody values it"
        elif 0 < use.part < 1:
            where += f", but only {use.part} of it"
        sentences.append(f"Good {good}: {where}.")
    return " ".join(sentences)
