"""Prove, or refute, that an existence question has the answer yes for all values at one size.

**Problem.** For all values there is an allocation that meets the notions. Each good has at most one
divider. Who that is, good by good, is a *pattern*, and each pattern is proven on its own. Patterns
that differ only by renaming agents or goods are proven once, if the notions allow that (see
`unknown_values`).

**Method.** Counterexample-guided refinement, with the SMT solver z3 over the unknown values:

1. z3 proposes values on which every allocation so far fails.
2. Our exact solvers answer the question for those values. A "no" refutes the claim.
3. Otherwise they give an allocation, and z3 is told that this one must fail as well.

Once z3 has no values left to propose, the pattern is proven.

**Soundness.** On a counterexample every allocation fails, and so those that z3 was told about do.
If no values make these fail, there is thus no counterexample. That needs three further facts, which
`unknown_values` builds on:

- *Every counterexample is among z3's values, up to renaming.* z3 assumes that a divider values her
  good above 0. At 0 the good is indivisible to her, which is another pattern. If no notion names a
  good, z3 also assumes that goods with the same divider come by falling value to the first agent.
  Sorting a counterexample's goods that way changes neither its pattern nor any verdict.
- *Each allocation is one that the question allows.* It is checked to keep to the limit on discards.
  A divider may hold all of a discarded good but a *crumb*, whose size depends on the values. The
  comparisons are finitely many, so for any values one small enough crumb serves them all.
- *A maximin share loses no counterexample.* It is an unknown with a bound on one side only, and the
  true share meets that bound.

A proof thus trusts the formulas and z3, but not our solvers, which only choose the allocations.

**Termination.** Each allocation is checked to serve z3's values by the formulas, so those values
cannot come back. There are finitely many allocations of whole goods, so without discards the loop
ends. With discarded parts it may not, and the budget then leaves the claim undecided.

**Example.** Is there always an EF1 allocation of two indivisible goods between two agents? Whatever
z3 proposes, one good for each agent serves, and it does so for all values. But EF can fail:

>>> import subdiv
>>> prove(subdiv.exists("ef1"), agents=2, goods=2, divisible=0).status
'proven'
>>> prove(subdiv.exists("ef"), agents=2, goods=2, divisible=0).counterexample.values
((Fraction(1, 1),), (Fraction(1, 1),))
"""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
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
from subdiv.questions.answering import SMT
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
    DISCARDED,
    NOBODY,
    Holding,
    UnknownValues,
    count_divider_patterns,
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
_MOST_AGENTS = 20

Status = Literal["proven", "refuted", "undecided"]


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

    status: Status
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
    is_classic = divisible == 0
    budget = optional_count(budget, "budget")
    problem = asked.problem(agents, goods)
    claim, covers = _claim(asked), _covers(problem, is_classic=is_classic)
    if check:
        proof_files.require_cvc5()
    folder = None if export is None else proof_files.make_folder(export)

    patterns = [(NOBODY,) * goods] if is_classic else divider_patterns(problem)
    pattern_count = 1 if is_classic else count_divider_patterns(problem)
    attempt = _Attempt(asked, problem, DEFAULT_BUDGET if budget is None else budget)
    proven: list[PatternProof] = []
    status: Status = "proven"
    counterexample = None
    try:
        for dividers in patterns:
            proven.append(attempt.prove(dividers))
            if folder:
                heading = f"Claim: {claim}. Class: {covers}."
                proven[-1].write(folder, heading, len(proven), pattern_count)
            if progress:
                progress(len(proven), pattern_count)
    except _Undecided as stop:
        status, trusts = "undecided", str(stop)
    except _Refuted as stop:
        status, counterexample = "refuted", attempt.shrunk(stop.instance)
        trusts = _refutation_rests_on(attempt.answer(counterexample))
        if folder:
            trusts += " " + _leave_checker(folder, counterexample, asked)
    else:
        trusts = proof_files.check_with_cvc5(proven) if check else proof_files.unchecked()
    return Proof(
        status=status,
        question=name,
        agents=agents,
        goods=goods,
        claim=claim,
        covers=covers,
        trusts=trusts,
        counterexample=counterexample,
        patterns=pattern_count,
        patterns_proven=len(proven),
        allocations=attempt.allocations,
        effort=attempt.effort,
    )


class _Undecided(Exception):
    """The attempt cannot go on. The message says why."""


class _Refuted(Exception):
    """The answer on this instance is no."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance


class _Attempt:
    """The refinement loop, with one budget for all patterns."""

    def __init__(self, question: Question, problem: Problem, budget: int) -> None:
        self._question, self._problem, self._budget = question, problem, budget
        self._mms_alpha = _mms_alpha(question)
        #: The allocations that z3 has been told about, and the resource units that it has spent.
        self.allocations = 0
        self.effort = 0

    def prove(self, dividers: tuple[int, ...]) -> PatternProof:
        """The proof for one pattern. Raises `_Refuted` or `_Undecided` if there is none."""
        formulas = UnknownValues(self._problem, dividers)
        proof = PatternProof(dividers, formulas.assumptions(), steps=[])
        # z3's older simplex is faster on the hard cases.
        solver = Z3(self._budget - self.effort, **{"arith.solver": 2})
        solver.add(proof.assumptions)
        try:
            while solver.is_satisfiable():
                proof.steps.append(self._refine(formulas, dividers, solver))
                self.allocations += 1
        except GaveUp:
            reason = f"z3 gave up within the budget of {self._budget:,}. You can raise budget."
            raise _Undecided(reason) from None
        finally:
            self.effort += solver.spent
        return proof

    def answer(self, instance: Instance) -> Finding:
        """Our solvers' answer to the question."""
        if self._mms_alpha:  # the best allocation rules out more values than one that just passes
            best = best_mms(instance, method="search")
            if best.status == "ok" and (best.value is None or best.value >= self._mms_alpha):
                return best
        return self._question(instance)

    def shrunk(self, instance: Instance) -> Instance:
        """A simple counterexample within the claim's class, in whole numbers if there is one."""
        problem = self._problem

        def is_counterexample(candidate: Instance) -> bool:
            if len(candidate.goods) < problem.goods and not ignores_worthless_goods(problem):
                return False
            return self.answer(candidate).status == "none_exists"

        # Scaling each agent on her own can spoil a notion that compares agents, and any scaling
        # can spoil one with a constant.
        unit = common_denominator(value for hers in instance.values for value in hers)
        on_one_scale = [[value * unit for value in hers] for hers in instance.values]
        space = Space(problem.agents, problem.goods, divisibility="conflicting")
        for start in (in_whole_numbers(instance), Instance(on_one_scale, instance.divisible)):
            if is_counterexample(start):
                return shrink(start, is_counterexample, space)
        return instance

    def _refine(self, formulas: UnknownValues, dividers: tuple[int, ...], solver: Z3) -> str:
        """Find an allocation that serves z3's last values, and tell z3 that it must fail.

        Returns the text of that step, for the exported proof.
        """
        agents, goods = range(self._problem.agents), range(self._problem.goods)
        values = [[solver.number(value_name(agent, good)) for good in goods] for agent in agents]
        instance = Instance(values, [[each == agent for each in dividers] for agent in agents])
        finding = self.answer(instance)
        if finding.status == "none_exists":
            raise _Refuted(instance)
        if finding.status != "ok" or finding.allocation is None:
            raise _Undecided(f"Our solver could not settle values from z3: {finding.message}.")

        same_values = " ".join(
            f"(= {value_name(agent, good)} {text_of(values[agent][good])})"
            for agent in agents
            for good in goods
        )
        definitions = []
        for allocation in self._forms_of(finding.allocation, instance):
            serves = formulas.serves(allocation)
            definitions.append(formulas.take_definitions())
            solver.add(definitions[-1])
            if any(definitions):  # z3's solution knows no new unknown, so it is asked anew
                is_served = not solver.is_satisfiable(f"(and {same_values} (not {serves}))")
            else:
                is_served = solver.truth(serves)
            if is_served:
                fails = f"(assert (not {serves}))"
                solver.add(fails)
                return "\n".join(filter(None, [*definitions, f"; {_in_words(allocation)}", fails]))
        raise RuntimeError(f"the formulas and the solver disagree on {instance.values}")

    def _forms_of(self, allocation: Allocation, instance: Instance) -> list[list[Holding]]:
        """The forms in which to try the allocation: a more general one if any, and then itself.

        In the general form, each divider holds all but a crumb of her discarded goods. That serves
        far more values than a part such as 3/7, which was fitted to these ones.
        """
        exact = [_holding_of(allocation, instance, good) for good in range(len(instance.goods))]
        if sum(not holding.is_whole for holding in exact) > self._problem.discards:
            raise RuntimeError(f"the solver discards more than it may on {instance.values}")
        general = list(exact)
        for agent, can_divide in enumerate(instance.divisible):
            for good, holding in enumerate(exact):
                if can_divide[good] and not holding.is_whole:
                    general[good] = Holding(agent, lacks_crumb=True)
        if general != exact and may_lack_crumbs(self._problem):
            return [general, exact]
        return [exact]


def _holding_of(allocation: Allocation, instance: Instance, good: int) -> Holding:
    """What the allocation does with the good. If it is set aside, agent 0 gets it when valued."""
    parts = [hers[good] for hers in allocation.shares]
    holder = parts.index(max(parts))
    if not any(hers[good] for hers in instance.values):
        return Holding(holder, holds_worthless=parts[holder] > 0)
    return Holding(holder, parts[holder]) if parts[holder] > 0 else DISCARDED


def _mms_alpha(question: Question) -> Fraction | None:
    """The alpha of a question that asks only for the built-in MMS, and otherwise None."""
    notions = [each for each in question.notions if each != NOTIONS["non_wasteful"]]
    if question.pareto_optimal or len(notions) != 1:
        return None
    (notion,) = notions
    if notion.is_built_in and notion.name == "mms":
        return Fraction(notion.parameters["alpha"])
    return None


def _read_question(given: Any, agents: int, discards: int | None) -> tuple[str, Question]:
    """The id to report, and the question that it stands for with this limit on discards."""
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
    name = entry.id if is_solver_id else question.id
    return name, question


def _require_size(question: Question, agents: int, goods: int) -> None:
    if agents < 2 or goods < 1:
        raise InputError("a proof needs at least 2 agents and 1 good")
    most = _MOST_FOR_PARETO if question.pareto_optimal else _MOST_ALLOCATIONS
    if agents > _MOST_AGENTS or goods * math.log(agents) > math.log(most):
        raise InputError(
            f"{agents:,} agents and {goods:,} goods are beyond a proof of {question}, which takes "
            f"up to {_MOST_AGENTS} agents and {most:,} allocations. "
            "You can: subdiv search none_exists"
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
    """Write a counterexample with its check.py if it can have one, and say so in a sentence."""
    try:
        write_checker(folder, instance, NoneExists(question))
    except CannotCheck as reason:
        write_instance(instance, folder / "best.json")
        return f"The instance is in {folder / 'best.json'}. It has no checker: {reason}"
    return f"To check it without subdiv: python {folder / 'check.py'}"


def _refutation_rests_on(finding: Finding) -> str:
    if finding.branch == SMT:
        return "z3 confirms this on the one instance, with other formulas than those of the proof."
    return "Our exact solvers confirm this, so it does not rest on z3."


def _in_words(allocation: list[Holding]) -> str:
    """Such as "This allocation fails. Good 1: agent 2. Good 2: discarded."."""
    sentences = ["This allocation fails."]
    for good, holding in enumerate(allocation, 1):
        where = "discarded" if holding.holder == NOBODY else f"agent {holding.holder + 1}"
        if holding.lacks_crumb:
            where += ", but for a crumb"
        elif holding.holds_worthless:
            where += ", even if nobody values it"
        elif 0 < holding.part < 1:
            where += f", but only {holding.part} of it"
        sentences.append(f"Good {good}: {where}.")
    return " ".join(sentences)
