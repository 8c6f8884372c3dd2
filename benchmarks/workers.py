"""All compiled algorithms at 3 x 10 on Ray. These figures need two idle cores."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from benchmarks.figures import BenchmarkError, Figure, duration, speed_up
from benchmarks.sweeps import in_new_process, scratch_run, sweep
from pipeline.driver.loop import WorkDone
from pipeline.store import open_run
from subdiv.engine.precompile import precompile
from subdiv.engine.registry import ALGORITHMS, DEFAULT_ALGORITHMS

_ALL = [name for name in DEFAULT_ALGORITHMS if ALGORITHMS[name].supports(3)]


class _Run(NamedTuple):
    done: WorkDone
    seconds: float
    counts: Counter[str]


def measure(quick: bool) -> Iterator[Figure]:
    precompile(_ALL)
    instances = round((5 if quick else 60) * _instances_a_second())
    one, two = _on_ray(_ALL, instances, workers=1), _on_ray(_ALL, instances, workers=2)
    if one.counts != two.counts:
        raise BenchmarkError(f"one worker counted {one.counts}, but two counted {two.counts}")
    outside = _outside_the_mathematics(one.done)
    yield Figure("generation, Arrow, Parquet and Ray", f"{outside:.0%}", "under 40%", outside < 0.4)
    cheap = _on_ray([name for name in _ALL if name != "mms_polished"], 2 * instances, workers=1)
    yield Figure("the same without mms_polished", f"{_outside_the_mathematics(cheap.done):.0%}")
    detail = f"{duration(two.seconds)} against {duration(one.seconds)}, start-up included"
    yield speed_up("two workers against one", one.seconds / two.seconds, 1.7, detail)
    rates = (instances / run.done.seconds for run in (one, two))
    yield Figure("instances a second", "{:,.0f} on one worker, {:,.0f} on two".format(*rates))


def _outside_the_mathematics(done: WorkDone) -> float:
    """Of a single worker's time. Waiting for Ray or the driver counts too."""
    return 1 - done.computing_seconds / done.seconds


def _instances_a_second() -> float:
    with scratch_run() as output:
        done = sweep(output, instances=100_000, workers=0, **_settings(_ALL))
    return done.instances / done.worker_seconds


def _on_ray(algorithms: list[str], instances: int, workers: int) -> _Run:
    with scratch_run() as output:
        timing = in_new_process(
            output, instances=instances, workers=workers, **_settings(algorithms)
        )
        counts = open_run(output).inventory.counts.values()
        return _Run(*timing, sum((each.by_kind for each in counts), Counter()))


def _settings(algorithms: list[str]) -> dict[str, object]:
    return {"divisible": 0.3, "algorithms": f"[{','.join(algorithms)}]"}
