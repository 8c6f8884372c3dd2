"""`exists` for own notions, against the models that a researcher would write.

Our time runs from the arrays to the checked answer, in a loop of calls or in one `evaluate`.
CP-SAT's leaves out building its model. The last two figures compare the tuned envy search's own
fallbacks with z3, which could take their place.
"""

from collections.abc import Iterator
from itertools import permutations

import numpy as np
import z3

import subdiv
from benchmarks.figures import BenchmarkError, Figure, duration, speed_up, timed
from benchmarks.integer_programs import AllocationModel, on_cpsat
from benchmarks.samples import draw, uniform
from subdiv.kernels.compiler import compiling_at_once
from subdiv.model.batch import Batch
from subdiv.notions.vocabulary import Agent, Bundle, Truth
from subdiv.questions.question import Question
from subdiv.questions.smt import GaveUp
from subdiv.questions.smt_solver import SmtSolver
from subdiv.shares import BatchShares, Precision
from subdiv.solvers.budget import Budget
from subdiv.solvers.envy_highs import propose_complete
from subdiv.solvers.integer_instance import IntegerInstance

_MOST_COST = 3


@subdiv.notion
def my_efxm(me: Agent, mine: Bundle, theirs: Bundle) -> Truth:
    envy = me.value(theirs) - me.value(mine)
    return (envy <= 0) | (~me.can_divide(theirs) & (envy <= me.worst(theirs)))


@subdiv.notion
def my_ef(me: Agent, mine: Bundle, theirs: Bundle) -> Truth:
    return me.value(mine) >= me.value(theirs)


@subdiv.notion
def my_ef1m(me: Agent, mine: Bundle, theirs: Bundle) -> Truth:
    return me.value(mine) >= me.value(theirs) - me.best(theirs)


def measure(quick: bool) -> Iterator[Figure]:
    count = 10 if quick else 60
    with compiling_at_once():
        yield from _against_cpsat(subdiv.exists(my_efxm), "efxm", count)
        yield from _against_cpsat(subdiv.exists(my_ef), "ef", count)
        yield from _against_z3(count)
        yield _exact_parts_against_z3(count)
        yield _highs_against_z3(2 if quick else 6)


def _against_cpsat(question: Question, notion: str, count: int) -> Iterator[Figure]:
    batch = draw(uniform(4, 9), count)
    tables = zip(batch.values, batch.divisible, strict=True)
    theirs = on_cpsat([AllocationModel(*table).without_envy(notion) for table in tables])
    ours, our_time = _ask(question, batch)
    _require_equal(ours, [optimum is not None for optimum, _ in theirs])
    their_time = sum(seconds for _, seconds in theirs)
    subdiv.evaluate(batch.values[:2], None, [question])  # loads the code
    _, in_bulk = timed(subdiv.evaluate, batch.values, None, [question])
    for way, seconds in (("single calls", our_time), ("evaluate", in_bulk)):
        detail = _times(seconds, their_time, count) + " for CP-SAT"
        yield speed_up(f"own {notion.upper()} at 4 x 9, {way}", their_time / seconds, 10, detail)


def _against_z3(count: int) -> Iterator[Figure]:
    drawn = draw(uniform(3, 6, 0.4), 3 * count)
    shared = np.flatnonzero((drawn.divisible.sum(axis=1) > 1).any(axis=1))[:count]
    batch, question = Batch(drawn.values[shared], drawn.divisible[shared]), subdiv.exists(my_efxm)
    tables = list(zip(batch.values.tolist(), batch.divisible.tolist(), strict=True))
    _by_hand(*tables[0])
    theirs, their_time = timed(lambda: [_by_hand(*table) for table in tables])
    runs = {"": _ask(question, batch), ", z3 alone": timed(_by_z3_alone, question, batch)}
    for method, (ours, our_time) in runs.items():
        _require_equal(ours, theirs)
        ratio = our_time / their_time
        measured = f"{ratio:.2g}x a hand-written z3 model ({_times(our_time, their_time, count)})"
        target = f"at most {_MOST_COST}x"
        yield Figure(f"3 x 6, shared goods{method}", measured, target, ratio <= _MOST_COST)


def _exact_parts_against_z3(count: int) -> Figure:
    """Where maximum Nash welfare is not EF1M, the tuned solver sizes parts in exact fractions."""
    drawn = draw(uniform(3, 5, 0.4), 100 * count)
    columns = subdiv.evaluate(drawn.values, drawn.divisible, "max_nash")
    is_shared = (drawn.divisible.sum(axis=1) > 1).any(axis=1)
    hard = np.flatnonzero(is_shared & ~columns["ef1m"].astype(bool))[:count]
    batch = Batch(drawn.values[hard], drawn.divisible[hard])
    ours, tuned = _ask(subdiv.exists("ef1m", "pareto_optimal"), batch)
    theirs, general = _ask(subdiv.exists(my_ef1m, "pareto_optimal"), batch)
    _require_equal(ours, theirs)
    measured = f"{general / tuned:.2g}x as fast as z3 ({_times(tuned, general, len(hard))})"
    return Figure("exact parts, EF1M and Pareto, 3 x 5", measured)


def _highs_against_z3(count: int) -> Figure:
    """At this size the envy search often spends its budget, and HiGHS is asked for a yes."""
    batch = draw(uniform(10, 22, 0.05), count)
    rows = (IntegerInstance(batch, row) for row in range(count))
    ours, highs = timed(lambda: [propose_complete(one, "ef", Budget(None)) for one in rows])
    theirs, general = timed(_by_z3_alone, subdiv.exists(my_ef), batch)
    found = f"HiGHS finds {count - ours.count(None)} of {count}, and z3 {theirs.count(True)}"
    return Figure("past the search, EF at 10 x 22", f"{found} ({_times(highs, general, count)})")


def _ask(question: Question, batch: Batch) -> tuple[list[bool | None], float]:
    def answers() -> list[bool | None]:
        tables = zip(batch.values, batch.divisible, strict=True)
        statuses = (question(subdiv.Instance(*table)).status for table in tables)
        return [{"ok": True, "none_exists": False}.get(status) for status in statuses]

    question(batch.instance(0))  # loads the code
    return timed(answers)


def _by_z3_alone(question: Question, batch: Batch) -> list[bool | None]:
    shares = BatchShares(batch, Precision(), compile=False)
    answers: list[bool | None] = []
    for row in range(len(batch)):
        search = SmtSolver(question.problem(*batch.values.shape[1:]), shares, row, Budget(None))
        try:
            answers.append(search.solve() is not None)
        except GaveUp:
            answers.append(None)
    return answers


def _by_hand(values: list[list[int]], divisible: list[list[bool]]) -> bool:
    """EFXM in z3's own Python interface, for positive values."""
    agents, goods, solver = range(len(values)), range(len(values[0])), z3.Solver()
    part = [[z3.Real(f"x{agent}_{good}") for good in goods] for agent in agents]
    for good in goods:
        solver.add(z3.Sum([part[agent][good] for agent in agents]) == 1)
        for agent in agents:
            x = part[agent][good]
            solver.add(x >= 0 if divisible[agent][good] else z3.Or(x == 0, x == 1))

    def worth(agent: int, holder: int) -> z3.ArithRef:
        pieces = zip(values[agent], divisible[agent], part[holder], strict=True)
        return z3.Sum([v * x if can else z3.If(x == 1, v, 0) for v, can, x in pieces])

    own = [worth(agent, agent) for agent in agents]
    for agent, holder in permutations(agents, 2):
        envy = worth(agent, holder) - own[agent]
        pieces = zip(values[agent], divisible[agent], part[holder], strict=True)
        excused = [x == 0 if can else z3.Implies(x == 1, envy <= v) for v, can, x in pieces]
        solver.add(z3.Or(envy <= 0, z3.And(excused)))
    return bool(solver.check() == z3.sat)


def _require_equal(ours: list[bool | None], theirs: list[bool] | list[bool | None]) -> None:
    if ours != theirs:
        raise BenchmarkError(f"we answer {ours}, and the other method {theirs}")


def _times(ours: float, theirs: float, count: int) -> str:
    return f"{duration(ours / count)} against {duration(theirs / count)}"
