"""The search beside random sampling with the same CPU time, and the proofs.

Each search runs the chains of its default command in their order, until one reaches the objective.
"""

import time
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

import subdiv
from benchmarks.figures import BenchmarkError, Figure, duration, timed
from pipeline.cell import Cell
from pipeline.driver.plan import make_plan
from pipeline.generate import generate, prepare
from pipeline.generate.search import chain_of
from pipeline.plugins import Plugins, name_functions
from pipeline.search.configuration import CHAINS, search_from_keys
from subdiv.model.answers import STATUSES
from subdiv.notions.vocabulary import Agent, Bundle, Truth
from subdiv.search.objectives import (
    FAILURE,
    FOUND,
    HIGHEST,
    LOWEST_RATIO,
    MOST_DISCARDS,
    NONE_EXISTS,
    NOTHING,
    sign_of,
)
from subdiv.text.numbers import brief

_OWN = Path(__file__).parents[1] / "examples/own_code/conf/mine.py"
_ONE_PERCENT = Fraction(1, 100)
_MOST_SECONDS = 120
_COLUMNS = {LOWEST_RATIO: "mms_ratio", MOST_DISCARDS: "discarded_goods", HIGHEST: "value"}


@subdiv.notion
def own_ef1m(me: Agent, mine: Bundle, theirs: Bundle) -> Truth:
    return me.value(mine) + me.best(theirs) >= me.value(theirs)


class Case(NamedTuple):
    #: An id or a question.
    algorithm: Any
    agents: int
    goods: int
    divisible: float
    #: The tight ratio, the goods to discard, or the supremum. None for a counterexample.
    known_worst: Fraction | None
    goal: str = LOWEST_RATIO


_RECORD = Case("best_mms", 3, 9, 0, Fraction(39, 40))
_OWN_QUESTION = Case(subdiv.exists(own_ef1m, "pareto_optimal"), 4, 6, 0.3, None, NONE_EXISTS)
_CASES = (
    *(Case("best_mms", n, 2 * n - 1, 0.3, Fraction(2, 3)) for n in (2, 3, 4)),
    Case("round_robin", 3, 6, 0, Fraction(1, 3)),
    Case("mms_half", 3, 6, 0.3, Fraction(1, 2)),
    # Envy-cycle elimination, as an own algorithm. It is EF1, and so never below 1/n.
    Case("cycles_compiled", 3, 6, 0, Fraction(1, 3)),
    Case("exists_efm_charity", 4, 6, 0.3, Fraction(2), MOST_DISCARDS),
    _RECORD,
    _OWN_QUESTION,
    Case(subdiv.price("utilitarian", of=["ef1"]), 2, 3, 0, Fraction(8, 7), HIGHEST),
)
_PROOFS = (
    ("exists_complete_efm", 2, 3, "refuted"),
    ("exists_ef1m_pareto", 2, 5, "proven"),
    ("exists_ef1m_pareto", 3, 4, "proven"),
)


def measure(quick: bool) -> Iterator[Figure]:
    for case in _CASES[:1] if quick else _CASES:
        yield from _compare(case, seeds=1 if quick else 5)
    yield _compare_rates(chains=1 if quick else 4)
    for question, agents, goods, expected in _PROOFS[:1] if quick else _PROOFS:
        proof, seconds = timed(subdiv.prove, question, agents, goods)
        measured = f"{proof.status} in {duration(seconds)}"
        label = f"{question}, {agents} x {goods}"
        yield Figure(label, measured, expected, proof.status == expected)


def _compare(case: Case, seeds: int) -> Iterator[Figure]:
    found, sampled, times = [], [], []
    for seed in range(seeds):
        cell, plugins = _cell_of(case, seed)
        if seed == 0:
            _warm_up(cell, plugins)
            _sample(case, cell, plugins, 0)
        began = _cpu_seconds()
        found.append(_search(case, cell, plugins))
        times.append(_cpu_seconds() - began)
        sampled.append(_sample(case, cell, plugins, times[-1]))
    label = f"{case.algorithm}, {case.agents} x {case.goods}"
    took = f"in {duration(min(times))} to {duration(max(times))}"
    needed = min(4, seeds)
    hits = sum(
        _is_reached(case, result) and seconds <= _MOST_SECONDS
        for result, seconds in zip(found, times, strict=True)
    )
    if case.known_worst is None:
        measured = f"found on {hits} of {seeds} seeds {took}; sampling on {sum(sampled):.0f}"
        yield Figure(label, measured, f"on {needed} seeds", hits >= needed)
        return
    best_sampled = min(sampled) if case.goal == LOWEST_RATIO else max(sampled)
    measured = f"{', '.join(map(brief, found))} {took}; sampling {best_sampled:.3g}"
    if case is _RECORD:
        is_met = sum(each < 1 for each in found) >= needed
        yield Figure(label, measured, f"below 1 on {needed} seeds", is_met)
        yield Figure(f"{label}, the record", f"{case.known_worst} on {hits} of {seeds} seeds")
    else:
        margin = "" if case.goal == MOST_DISCARDS else " to 1%"
        yield Figure(
            label, measured, f"{case.known_worst}{margin} on {needed} seeds", hits >= needed
        )


def _compare_rates(chains: int) -> Figure:
    own = _rate(_OWN_QUESTION, chains)
    built_in = _rate(_OWN_QUESTION._replace(algorithm="exists_ef1m_pareto"), chains)
    measured = (
        f"{own / built_in:.2f} of the built-in's rate ({own:,.0f} and {built_in:,.0f} a second)"
    )
    return Figure("search for an own notion, 4 x 6", measured, "at least 0.5", 2 * own >= built_in)


def _rate(case: Case, chains: int) -> float:
    """Evaluations in a CPU second, of the first chains that share no good and run to their end."""
    cell, plugins = _cell_of(case, 0)
    _warm_up(cell, plugins)
    evaluations, seconds = [], 0.0
    for index in count():
        chain = chain_of(cell, index, plugins)
        if (method := chain.method_of(index)).most_shared != 0:
            continue
        began = _cpu_seconds()
        instance = chain.run(np.random.default_rng(index))
        spent = _cpu_seconds() - began
        if chain.objective.assess(instance).severity.kind == NOTHING:
            evaluations.append(method.evaluations)
            seconds += spent
        if len(evaluations) == chains:
            break
    return sum(evaluations) / seconds


def _cell_of(case: Case, seed: int) -> tuple[Cell, Plugins]:
    keys = {key: getattr(case, key) for key in ("agents", "goods", "divisible")}
    if case.algorithm == "cycles_compiled":
        keys["plugins"] = {"algorithms": {case.algorithm: f"{_OWN}:{case.algorithm}"}}
    keys = name_functions(keys | {"algorithms": [case.algorithm], "seed": seed})
    experiment = search_from_keys(case.goal, keys)
    (cell,) = make_plan(experiment).cells.values()
    return cell, experiment.plugins


def _warm_up(cell: Cell, plugins: Plugins) -> None:
    """So that no compilation is timed."""
    replace(chain_of(cell, 0, plugins), evaluations=200).run(np.random.default_rng(0))


def _search(case: Case, cell: Cell, plugins: Plugins) -> Fraction:
    """The worst exact result, without shrinking. A counterexample counts as 1, and none as 0."""
    objective, deadline = chain_of(cell, 0, plugins).objective, _cpu_seconds() + _MOST_SECONDS
    results = []
    for batch in generate(cell, 0, CHAINS, plugins):
        found = objective.assess(batch.instance(0))
        if found.severity.kind == FAILURE:
            raise BenchmarkError(f"{case.algorithm} failed: {found.message}")
        if found.severity.kind == FOUND:
            results.append(Fraction(1 if found.value is None else found.value))
        if (results and _is_reached(case, results[-1])) or _cpu_seconds() > deadline:
            break
    if case.goal != LOWEST_RATIO:
        return max(results, default=Fraction(0))
    if not results:
        raise BenchmarkError(f"{case.algorithm} gave no result")
    return min(results)


def _sample(case: Case, searched: Cell, plugins: Plugins, seconds: float) -> float:
    """The worst result on uniform values, with a sweep's engine."""
    uniform, rows = replace(searched, distribution="uniform", parameters={}), 2048
    if case is _OWN_QUESTION:  # a shared good would send most rows to z3, which is far slower
        uniform, rows = replace(uniform, divisibility="conflicting"), 256
    (cell,), sign, worst = prepare(uniform), sign_of(case.goal), -np.inf
    objective, deadline = chain_of(searched, 0, plugins).objective, _cpu_seconds() + seconds
    for start in count(0, rows):
        for batch in generate(cell, start, start + rows):
            outcome = objective.run(batch)[1]
            if case.known_worst is None:
                figures = outcome.status == STATUSES.index("none_exists")
            else:
                figures = outcome.columns[_COLUMNS[case.goal]]
            worst = max(worst, (sign * figures).max())
        if _cpu_seconds() >= deadline:
            break
    return abs(float(worst))


def _is_reached(case: Case, result: Fraction) -> bool:
    if case.known_worst is None:
        return result > 0
    if case.goal == MOST_DISCARDS:
        return result >= case.known_worst
    if case.goal == HIGHEST:
        return result >= case.known_worst * (1 - _ONE_PERCENT)
    return result <= case.known_worst * (1 if case is _RECORD else 1 + _ONE_PERCENT)


def _cpu_seconds() -> float:
    """With those of the child process in which an own algorithm runs."""
    children = psutil.Process().children(recursive=True)
    return time.process_time() + sum(sum(child.cpu_times()[:2]) for child in children)
