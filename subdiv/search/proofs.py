"""Settle an existence question for all real values at one size.

z3 proposes values on which every allocation so far fails. Our solvers find one that serves them,
and z3 is told that it must fail too. Once z3 has no values left to propose, the claim is proven.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Any, Literal

from subdiv.checks.notions import NOTION_NAMES, Guarantee
from subdiv.engine.outcome import STATUSES
from subdiv.engine.registry import ALGORITHMS, Algorithm
from subdiv.engine.study import Study
from subdiv.errors import InputError
from subdiv.model.finding import Finding
from subdiv.model.instance import Instance
from subdiv.model.numbers import optional_count, to_count
from subdiv.search.accounts import plain_table
from subdiv.search.shrinking import in_whole_numbers, shrink
from subdiv.search.space import Space
from subdiv.solvers.ef1m_pareto import find_ef1m_pareto
from subdiv.solvers.mms import best_mms
from subdiv.solvers.non_wasteful import find_non_wasteful
from subdiv.text.phrases import counted, unknown

QUESTIONS = tuple(name for name, entry in ALGORITHMS.items() if entry.is_question)
#: In z3's resource units, which count its steps and not seconds.
DEFAULT_BUDGET = 1_000_000_000

#: The formulas list allocations or partitions. Past this many, building them takes too long.
_MOST_ALLOCATIONS, _MOST_FOR_PARETO = 2_000_000, 5_000
_LONGEST_CHECK = 2**32 - 1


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
    question: str,
    agents: int,
    goods: int,
    *,
    discards: int | None = None,
    budget: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Proof:
    """Prove that the answer to a question is yes on all instances of a size, or find a no.

    The proof covers all non-negative real values, with at most one divider for each good. It says
    nothing about goods that two agents can divide. It needs z3: ``pip install z3-solver``.

    Parameters
    ----------
    question : str
        An id that starts with ``exists_``.
    agents : int
        Exactly this many.
    goods : int
        At most this many.
    discards : int, optional
        For the questions that allow discarding: how many goods, in place of n - 1.
    budget : int, optional
        The resource units that z3 may spend in all. They count steps, not seconds.
    progress : callable, optional
        Called after each pattern of dividers, with the number proven and the number in all.

    Returns
    -------
    Proof

    Examples
    --------
    >>> import subdiv
    >>> proof = subdiv.prove("exists_complete_efm", agents=2, goods=3)
    >>> proof.status, subdiv.find_non_wasteful(proof.counterexample).status
    ('refuted', 'none_exists')
    """
    if question not in QUESTIONS:
        raise unknown("question", question, QUESTIONS)
    entry, budget = ALGORITHMS[question], optional_count(budget, "budget")
    agents, goods = to_count(agents, "agents"), to_count(goods, "goods")
    _require_size(entry, agents, goods)
    wanted = _wanted(entry, agents, optional_count(discards, "discards"))
    if find_spec("z3") is None:
        raise InputError("proofs need z3. You can: pip install z3-solver")
    from subdiv.search.formulas import divider_patterns

    attempt = _Attempt(entry, wanted, agents, DEFAULT_BUDGET if budget is None else budget)
    patterns, proven = list(divider_patterns(agents, goods)), 0
    while proven < len(patterns) and attempt.proves(patterns[proven]):
        proven += 1
        if progress:
            progress(proven, len(patterns))
    covers = (
        f"{counted(agents, 'agent')}, at most {counted(goods, 'good')}, any non-negative real "
        "values, and at most one agent who can divide each good"
    )
    claim = f"every instance of this class has an allocation that is {_in_words(wanted, agents)}"
    return Proof(
        *(attempt.status, question, agents, goods, claim, covers, attempt.trusts()),
        *(attempt.counterexample, len(patterns), proven, attempt.allocations, attempt.effort),
    )


@dataclass
class _Attempt:
    entry: Algorithm
    wanted: Guarantee
    agents: int
    budget: int
    status: Literal["proven", "refuted", "undecided"] = "proven"
    obstacle: str = ""
    counterexample: Instance | None = None
    allocations: int = 0
    effort: int = 0

    def proves(self, dividers: tuple[int, ...]) -> bool:
        """Whether the claim holds for these dividers. If not, the status says why."""
        import z3

        from subdiv.search.formulas import Formulas

        context = z3.Context()  # a fresh one, so that earlier calls change nothing
        formulas = Formulas(self.wanted, self.agents, dividers, context)
        solver, effort_before = z3.SimpleSolver(context), self.effort
        solver.set("arith.solver", 2)  # the older simplex, which is faster on the hard cases
        solver.add(*formulas.assumptions())
        while self.effort < self.budget:
            solver.set(rlimit=min(self.budget - self.effort, _LONGEST_CHECK))
            answer = solver.check()
            self.effort = effort_before + solver.statistics().get_key_value("rlimit count")
            if answer == z3.unsat:
                return True
            if answer == z3.sat:
                if not self._rule_out(formulas, solver):
                    return False
            elif "keyboard" in solver.reason_unknown():  # z3 takes Ctrl-C for itself
                raise KeyboardInterrupt
            else:
                break
        self.status = "undecided"
        self.obstacle = f"z3 gave up within the budget of {self.budget:,}. You can raise budget."
        return False

    def trusts(self) -> str:
        import z3

        if self.status == "proven":
            return (
                f"This trusts z3 {z3.get_version_string()}, which works in exact arithmetic, and "
                "our formulas for the question. No other program has checked z3's answer."
            )
        if self.status == "refuted":
            return "Our exact solvers confirm this, so it does not rest on z3."
        return self.obstacle

    def _rule_out(self, formulas: Any, solver: Any) -> bool:
        """Add that an allocation fails which serves z3's values. False if none is found."""
        import z3

        model = solver.model()
        instance = formulas.instance(model)
        finding = self._serve(instance)
        if finding.status == "none_exists":
            self.status, self.counterexample = "refuted", self._shrunk(instance)
            return False
        if finding.status != "ok":
            self.status = "undecided"
            self.obstacle = f"Our solver could not settle values from z3: {finding.message}."
            return False
        fails = formulas.fails(self._owners(instance, finding))
        if not z3.is_false(model.eval(fails, model_completion=True)):
            raise RuntimeError(f"the formulas and the solver disagree on {instance}")
        solver.add(fails)
        self.allocations += 1
        return True

    def _serve(self, instance: Instance) -> Finding:
        wanted, ratio = self.wanted, self.wanted.ratio(self.agents)
        if wanted.pareto_optimal:
            return find_ef1m_pareto(instance)
        if self.entry.guarantee.discards_grow:
            discards = wanted.max_discarded or 0
            return find_non_wasteful(instance, wanted.notion_ids[0], max_discarded=discards)
        if ratio:  # the best allocation rules out more values than one that just passes
            best = best_mms(instance)
            if best.status == "ok" and (best.value is None or best.value >= ratio):
                return best
        outcome = Study(instance).allocate(self.entry.id)
        status: Any = STATUSES[outcome.status[0]]
        return Finding(status, outcome.allocation(0), message=outcome.messages.get(0, ""))

    def _owners(self, instance: Instance, finding: Finding) -> list[int]:
        from subdiv.search.formulas import NOBODY

        assert finding.allocation is not None
        columns = zip(*finding.allocation.shares, strict=True)
        values = zip(*instance.values, strict=True)
        owners = [
            parts.index(1) if 1 in parts else NOBODY if any(worth) else 0
            for parts, worth in zip(columns, values, strict=True)
        ]
        if owners.count(NOBODY) > (self.wanted.max_discarded or 0):
            raise RuntimeError(f"the solver discards more than it may on {instance}")
        return owners

    def _shrunk(self, instance: Instance) -> Instance:
        def is_refutation(candidate: Instance) -> int:
            return self._serve(candidate).status == "none_exists"

        space = Space(self.agents, len(instance.goods), divisibility="conflicting")
        return shrink(in_whole_numbers(instance), is_refutation, space)


def _require_size(entry: Algorithm, agents: int, goods: int) -> None:
    if agents < 2 or goods < 1:
        raise InputError("a proof needs at least 2 agents and 1 good")
    most = _MOST_FOR_PARETO if entry.guarantee.pareto_optimal else _MOST_ALLOCATIONS
    if agents > 20 or goods * math.log(agents) > math.log(most):
        raise InputError(
            f"{agents:,} agents and {goods:,} goods are beyond a proof of {entry.id}, which takes "
            f"up to 20 agents and {most:,} allocations. You can: subdiv search none_exists"
        )


def _wanted(entry: Algorithm, agents: int, discards: int | None) -> Guarantee:
    guarantee = entry.guarantee
    if discards is not None and not guarantee.discards_grow:
        allowing = (name for name in QUESTIONS if ALGORITHMS[name].guarantee.discards_grow)
        raise InputError(f"discards applies only to {' and '.join(allowing)}")
    limit = guarantee.discard_limit(agents) if discards is None else discards
    return replace(guarantee, max_discarded=limit, discards_grow=False)


def _in_words(wanted: Guarantee, agents: int) -> str:
    ratio = wanted.ratio(agents)
    parts = ["MMS" if ratio == 1 else f"{ratio}-MMS"] if ratio else []
    parts += [NOTION_NAMES[notion] for notion in wanted.notion_ids]
    parts += ["Pareto optimal"] * wanted.pareto_optimal
    discards = wanted.max_discarded
    last = f"discards at most {counted(discards, 'good')}" if discards else "complete"
    return f"{', '.join(parts)} and {last}"
