"""Sweeps of fair-division algorithms over many instances, and the runs that they store."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipeline.api import SweepError, SweepRun, open_run, run_search, run_sweep

__all__ = ["SweepError", "SweepRun", "open_run", "run_search", "run_sweep"]


def __getattr__(name: str) -> Any:
    """Import the public names on first use, so that workers and quick commands start fast."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from pipeline import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
