"""Whether whole goods have an envy-free allocation: against CP-SAT, and how often it is decided.

Values are uniform on 1 to 1,000,000. Our time is that of the same instances in a loop of calls.
"""

from collections.abc import Iterator

import subdiv
from benchmarks.figures import BenchmarkError, Figure, duration, speed_up, timed
from benchmarks.integer_programs import AllocationModel, on_cpsat
from benchmarks.samples import draw, size_of, uniform
from subdiv.engine.precompile import precompile
from subdiv.engine.study import Study
from subdiv.model.answers import OK, UNDECIDED

_HIGH, _BUDGET = 10**6, 20_000_000


def measure(quick: bool) -> Iterator[Figure]:
    precompile(["exists_ef"])
    yield _against_cpsat(5, 8, 10 if quick else 60)
    yield _against_cpsat(10, 12, 1 if quick else 6)
    count = 2 if quick else 20
    for goods in range(10, 21):
        study = Study(draw(uniform(10, goods, high=_HIGH), count), solver_budget=_BUDGET)
        outcome, seconds = timed(study.allocate, "exists_ef")
        decided, found = (outcome.status != UNDECIDED).sum(), (outcome.status == OK).sum()
        measured = f"{decided} of {count} ({found} yes), mean {duration(seconds / count)}"
        target = f"95% in {_BUDGET:,} nodes"
        yield Figure(f"decided at 10 x {goods}", measured, target, decided >= 0.95 * count)


def _against_cpsat(agents: int, goods: int, count: int) -> Figure:
    cell = uniform(agents, goods, high=_HIGH)
    batch = draw(cell, count)
    tables = list(zip(batch.values, batch.divisible, strict=True))
    theirs = on_cpsat([AllocationModel(*table).without_envy("ef") for table in tables])

    def exist() -> list[bool]:
        findings = (subdiv.find_non_wasteful(subdiv.Instance(*table), "ef") for table in tables)
        return [{"ok": True, "none_exists": False}.get(finding.status) for finding in findings]

    exist()  # sets up the work arrays
    ours, our_time = timed(exist)
    if ours != [optimum is not None for optimum, _ in theirs]:
        raise BenchmarkError(f"at {size_of(cell)} we answer {ours}, and CP-SAT {theirs}")
    their_time = sum(seconds for _, seconds in theirs)
    detail = (
        f"{duration(our_time / count)} against {duration(their_time / count)}; all {count} agree"
    )
    return speed_up(f"{size_of(cell)}, against CP-SAT", their_time / our_time, 50, detail)
