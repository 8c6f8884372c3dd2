"""The pipeline from Python: `starting` runs a sweep or a search, and `reading` opens its run."""

from pipeline.api.reading import SweepRun, open_run
from pipeline.api.starting import SweepError, run_search, run_sweep

__all__ = ["SweepError", "SweepRun", "open_run", "run_search", "run_sweep"]
