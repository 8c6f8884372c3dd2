"""A measured figure and its target, and the clock that measures."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

Result = TypeVar("Result")


class BenchmarkError(Exception):
    """The answers disagree, or something that the benchmark needs has failed."""


@dataclass(frozen=True)
class Figure:
    label: str
    measured: str
    target: str = ""
    is_met: bool = True

    def __str__(self) -> str:
        verdict = f"  [{self.target}: {'met' if self.is_met else 'MISSED'}]" if self.target else ""
        return f"{self.label:<38} {self.measured}{verdict}"


def speed_up(label: str, ratio: float, target: float, detail: str) -> Figure:
    shown = f"{ratio:,.0f}x" if ratio >= 100 else f"{ratio:.3g}x"
    return Figure(label, f"{shown} ({detail})", f"at least {target:,}x", ratio >= target)


def timed(function: Callable[..., Result], *arguments: Any, **options: Any) -> tuple[Result, float]:
    """The result, and the CPU seconds of all this process's threads."""
    began = time.process_time()
    result = function(*arguments, **options)
    return result, time.process_time() - began


def duration(seconds: float) -> str:
    if seconds < 1e-3:
        unit, size = "us", 1e-6
    elif seconds < 1:
        unit, size = "ms", 1e-3
    else:
        unit, size = "s", 1
    return (
        f"{seconds / size:.3g} {unit}" if seconds / size < 999 else f"{seconds / size:.0f} {unit}"
    )
