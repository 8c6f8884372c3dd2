"""List the compiled loops that some work needs, and build them ahead of it."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from subdiv.engine.registry import Algorithm, find_algorithm
from subdiv.engine.study import Study
from subdiv.kernels.compiler import compiled, compiling_at_once
from subdiv.kernels.tables import Shares
from subdiv.model.batch import Batch

#: By name, functions that each load or compile one loop, by calling it on next to nothing. They
#: avoid calling other loops, so that processes can share them out without waiting for each other.
Builds = dict[str, Callable[[], object]]

#: A question that only the walk answers.
WALKED_QUESTION = "count(ef1)"

#: It takes the longest, so it must not be left for last.
_SLOWEST = "mms_polished"


def precompile(algorithms: Iterable[str | Algorithm], *, pareto: bool = False) -> None:
    """Load or compile every loop that these algorithms need, and the Pareto step if asked."""
    for build in sweep_builds(algorithms, pareto=pareto).values():
        build()


def sweep_builds(
    algorithms: Iterable[str | Algorithm], *, pareto: bool = False, timed: bool = False
) -> Builds:
    """What a batch needs under these algorithms, roughly the slowest to compile first."""
    entries = [find_algorithm(each) for each in algorithms]
    kernels = [entry.name for entry in entries if entry.kind == "kernel"]
    kernels += [name for entry in entries for name in entry.try_first]
    searches = [name for entry in entries for name in _searches_of(entry)]
    if pareto:
        searches.append("targets")
    builds: Builds = {name: partial(_allocate, name) for name in kernels if name == _SLOWEST}
    builds |= {f"{name} search": partial(_load_search, name) for name in searches}
    builds |= {"maximin shares": _compute_shares, "checks": _judge}
    if any(entry.question for entry in entries):
        builds["walk of questions"] = _walk
    builds |= {name: partial(_allocate, name) for name in kernels}
    if timed:
        timed_kernels = [entry.name for entry in entries if entry.kind == "kernel"]
        builds |= {f"{name}, timed": partial(_allocate, name, timed=True) for name in timed_kernels}
    return builds


def single_call_builds() -> Builds:
    """What only single instances and big integers need."""
    return {"local search of mms_polished": _polish}


def _study(agents: int, *, timed: bool = False) -> Study:
    """As many goods as agents, all worth 1. Its shares are given, and need no search."""
    values = np.ones((1, agents, agents), np.int64)
    study = Study(Batch(values, np.zeros(values.shape, bool)), timed=timed)
    ones = np.ones((1, agents), np.int64)
    study.shares.int64_tables = Shares(ones, ones, ones, ones, values.cumsum(axis=2) - 1)
    return study


def _searches_of(entry: Algorithm) -> tuple[str, ...]:
    if entry.question is None:
        return entry.searches
    from subdiv.questions.tuned import tuned_solver

    solver = tuned_solver(entry.question)
    return solver.searches if solver else ()


def _allocate(kernel: str, *, timed: bool = False) -> None:
    _study(find_algorithm(kernel).agents or 2, timed=timed).allocate(kernel)


def _walk() -> None:
    with compiling_at_once():
        _study(2).allocate(WALKED_QUESTION)


def _judge() -> None:
    _study(1).judge([None])


def _compute_shares() -> None:
    Study(_study(1).batch).shares.compute_all()


def _load_search(name: str) -> None:
    from subdiv.solvers.tree_search.runner import load_search  # late, as most sweeps need no solver

    load_search(name)


def _polish() -> None:
    from subdiv.polish.local_search import local_search
    from subdiv.polish.solution import empty_solution

    compiled(local_search)(empty_solution(1, 0), np.zeros((1, 1, 0), np.int64), False)
