"""The exact solvers at 4 x 9 and 5 x 12, against CP-SAT and HiGHS used directly.

All get the first instances of the same sweep, and must agree. Pareto checks are of round robin.
"""

import math
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import subdiv
from benchmarks.figures import BenchmarkError, Figure, duration, speed_up, timed
from benchmarks.integer_programs import RATIO_PARTS, AllocationModel, on_cpsat, on_highs
from benchmarks.samples import draw, size_of, uniform
from subdiv.engine.precompile import precompile
from subdiv.model.batch import Batch

#: For each work, the call that answers it, given an instance and its round robin allocation.
_CALLS: dict[str, Callable[[subdiv.Instance, subdiv.Allocation], Any]] = {
    "exists_complete_efm": lambda one, _: subdiv.find_non_wasteful(one, "efm").status == "ok",
    "exists_complete_efxm": lambda one, _: subdiv.find_non_wasteful(one, "efxm").status == "ok",
    "best_mms": lambda one, _: subdiv.best_mms(one).value,
    "max_nash": lambda one, _: subdiv.max_nash(one).value,
    "pareto=check": lambda one, given: subdiv.is_pareto_optimal(one, given).optimal,
}
_CELLS = [uniform(*size, chance) for size, chance in product(((4, 9), (5, 12)), (0, 0.3))]
_PASSES = 5


def measure(quick: bool) -> Iterator[Figure]:
    precompile([work for work in _CALLS if "=" not in work], pareto=True)
    for work, cell in product(_CALLS, _CELLS):
        batch = draw(cell, 1 if quick else 10)
        answers, seconds = min((_ours(work, batch) for _ in range(_PASSES)), key=lambda r: r[1])
        peers = _peers(work, batch, answers)
        detail = ", ".join(f"{peer} {duration(time)}" for peer, time in peers.items())
        label = f"{work}, {size_of(cell)}, {cell.divisible:g}"
        yield speed_up(label, min(peers.values()) / seconds, 1, f"{duration(seconds)}; {detail}")


def _ours(work: str, batch: Batch) -> tuple[list[Any], float]:
    """The answers, and the mean time for a call. Fresh instances have no shares remembered."""
    tables = list(zip(batch.values.tolist(), batch.divisible.tolist(), strict=True))
    given = [subdiv.allocate(subdiv.Instance(*table), "round_robin") for table in tables]
    instances = [subdiv.Instance(*table) for table in tables]
    answers, seconds = timed(list, map(_CALLS[work], instances, given))
    return answers, seconds / len(tables)


def _peers(work: str, batch: Batch, answers: list[Any]) -> dict[str, float]:
    """Each peer's mean time. CP-SAT takes no fractions or logarithms."""
    instances = [batch.instance(row) for row in range(len(batch))]
    models = [_model(work, batch, row) for row in range(len(batch))]
    solved = {"HiGHS": list(map(on_highs, models))}
    if not any(model.fractional for model in models):
        solved["CP-SAT"] = on_cpsat(models)
    for peer, results in solved.items():
        for instance, answer, (optimum, _) in zip(instances, answers, results, strict=True):
            if not _agrees(work, instance, answer, optimum):
                raise BenchmarkError(f"{work} answers {answer}, but {peer} finds {optimum}")
    return {peer: sum(s for _, s in results) / len(models) for peer, results in solved.items()}


def _model(work: str, batch: Batch, row: int) -> AllocationModel:
    model, instance = AllocationModel(batch.values[row], batch.divisible[row]), batch.instance(row)
    if work == "best_mms":
        return model.best_ratio(
            [float(subdiv.maximin_share(instance, a).upper) for a in model.agents]
        )
    if work == "max_nash":
        return model.most_nash_welfare()
    if work == "pareto=check":
        return model.most_welfare_above(_round_robin_utilities(instance))
    return model.without_envy(work.rpartition("_")[2])


def _round_robin_utilities(instance: subdiv.Instance) -> list[int]:
    return list(
        map(int, subdiv.check(instance, subdiv.allocate(instance, "round_robin")).utilities)
    )


def _agrees(work: str, instance: subdiv.Instance, answer: Any, optimum: float | None) -> bool:
    if work.startswith("exists") or optimum is None:
        return answer is (optimum is not None)
    if work == "best_mms":
        return math.isclose(answer, optimum / RATIO_PARTS, rel_tol=1e-5)
    if work == "max_nash":  # the tangents lie a little above the logarithm
        return -1e-5 < optimum - math.log(answer) < 2e-3
    return answer is (optimum < sum(_round_robin_utilities(instance)) + 1e-3)
