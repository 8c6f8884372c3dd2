"""The exact solvers at 4 x 9 and 5 x 12, against the released commit, CP-SAT and HiGHS.

All get the first instances of the same sweep. The slower a side is, the fewer it gets. Loops of
calls use the same instances on both commits, and must give the same answers.
"""

import json
import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import product
from pathlib import Path
from typing import Any

import subdiv
from benchmarks import solver_work
from benchmarks.figures import BenchmarkError, Figure, duration, speed_up
from benchmarks.integer_programs import RATIO_PARTS, AllocationModel, on_cpsat, on_highs
from benchmarks.released import run_released
from benchmarks.samples import draw, size_of, uniform
from pipeline.cell import Cell
from subdiv.engine.precompile import precompile
from subdiv.model.batch import Batch

#: For each work, the instances that the released commit sweeps. We sweep 50 times as many.
_SWEPT = {
    "exists_complete_efm": 1200,
    "exists_complete_efxm": 1200,
    "best_mms": 40,
    "max_nash": 60,
    "pareto=check": 60,
}
_CELLS = [uniform(*size, chance) for size, chance in product(((4, 9), (5, 12)), (0, 0.3))]


def measure(quick: bool) -> Iterator[Figure]:
    precompile([work for work in _SWEPT if "=" not in work], pareto=True)
    called, modelled, fewer = (5, 1, 4) if quick else (25, 5, 1)
    batches = {cell.id: draw(cell, called) for cell in _CELLS}
    cases = list(product(_SWEPT, _CELLS))
    requests = [
        _request(work, cell, batches[cell.id], _SWEPT[work] // fewer) for work, cell in cases
    ]
    printed = run_released(Path(solver_work.__file__).resolve(), text=json.dumps(requests))
    for (work, cell), request, theirs in zip(cases, requests, json.loads(printed), strict=True):
        ours = solver_work.time_work(**request | {"swept": 50 * request["swept"]})
        label = f"{work}, {size_of(cell)}, {cell.divisible:g}"
        if ours["answers"] != theirs["answers"]:
            raise BenchmarkError(f"{label}: {ours['answers']}, but before {theirs['answers']}")
        for name, way, target in ((label, "sweep", 30), ("  one call", "call", 10)):
            detail = f"{duration(ours[way])} against {duration(theirs[way])}"
            yield speed_up(name, theirs[way] / ours[way], target, detail)
        yield _against_peers(work, batches[cell.id][:modelled], ours)


def _request(work: str, cell: Cell, batch: Batch, swept: int) -> dict[str, Any]:
    keys = [f"agents={cell.agents}", f"goods={cell.goods}", f"divisible={cell.divisible}"]
    tables = list(zip(batch.values.tolist(), batch.divisible.tolist(), strict=True))
    return {"work": work, "cell": ["distribution=uniform", *keys], "swept": swept, "tables": tables}


def _against_peers(work: str, batch: Batch, ours: dict[str, Any]) -> Figure:
    """One call of ours against the faster of the two. CP-SAT takes no fractions or logarithms."""
    instances = [batch.instance(row) for row in range(len(batch))]
    models = [_model(work, batch, row) for row in range(len(batch))]
    solved = {"HiGHS": list(map(on_highs, models))}
    if not any(model.fractional for model in models):
        solved["CP-SAT"] = on_cpsat(models)
    for peer, results in solved.items():
        for instance, answer, (optimum, _) in zip(
            instances, ours["answers"], results, strict=False
        ):
            if not _agrees(work, instance, answer, optimum):
                raise BenchmarkError(f"{work} answers {answer}, but {peer} finds {optimum}")
    times = {peer: sum(s for _, s in results) / len(models) for peer, results in solved.items()}
    detail = ", ".join(f"{peer} {duration(seconds)}" for peer, seconds in times.items())
    return speed_up("  against the faster peer", min(times.values()) / ours["call"], 1, detail)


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
        return math.isclose(Fraction(answer), optimum / RATIO_PARTS, rel_tol=1e-5)
    if work == "max_nash":  # the tangents lie a little above the logarithm
        return -1e-5 < optimum - math.log(Fraction(answer)) < 2e-3
    return answer is (optimum < sum(_round_robin_utilities(instance)) + 1e-3)
