"""What an own notion adds to a 4 x 12 sweep of round robin.

A sweep runs with `workers=0`, from its config to its Parquet files. Its CPU time includes that of
the child process which reads the notion.
"""

import resource
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.figures import Figure, duration, timed
from benchmarks.sweeps import scratch_run, sweep
from pipeline.plugins.supervisor import stop_children
from subdiv.kernels.compiler import on_compile

_SOURCE = """
import subdiv

@subdiv.notion
def prop1(me, mine):
    return me.value(mine) + me.best(~mine) >= me.total / me.agents

@subdiv.notion
def my_efm(me, mine, theirs):
    envy = me.value(theirs) - me.value(mine)
    return (envy <= 0) | (~me.can_divide(theirs) & (envy <= me.best(theirs)))
"""
_MOST_COST = 2


def measure(quick: bool) -> Iterator[Figure]:
    count, compiled = 50_000 if quick else 500_000, list[str]()
    _seconds(10, 0)  # loads or compiles what every sweep needs
    with TemporaryDirectory(prefix="subdiv-bench-") as folder, on_compile(compiled.append):
        file = Path(folder, "mine.py")
        file.write_text(_SOURCE)
        for divisible in (0, 0.3):
            base = _seconds(count, divisible)
            for name in ("prop1", "my_efm"):
                own = {f"plugins.notions.{name}": f"{file}:{name}", "notions": f"[{name}]"}
                ratio = _seconds(count, divisible, **own) / base
                measured = f"{ratio:.3g}x (of {duration(base / count)} an instance)"
                target = f"at most {_MOST_COST}x"
                yield Figure(
                    f"{name}, divisible={divisible}", measured, target, ratio <= _MOST_COST
                )
    yield Figure("loops compiled for them", str(len(compiled)), "none", not compiled)


def _seconds(count: int, divisible: float, **settings: str) -> float:
    def children() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    size = {"agents": 4, "goods": 12, "divisible": divisible, "instances": count}
    with scratch_run() as run:
        before = children()
        _, seconds = timed(sweep, run, algorithms="[round_robin]", workers=0, **size, **settings)
        stop_children()
        return seconds + children() - before
