"""Turn a cell and an index into an instance. docs/distributions.md defines each distribution.

An instance depends on its cell and its index alone: not on the range that it was asked for in, nor
on the worker. That is what lets a sweep resume, and `replay` rebuild a row. `streams` says how.
"""

from pipeline.generate.cells import (
    attempt,
    cell_notes,
    data_digest,
    generate,
    instance_limit,
    notes_on,
    prepare,
)
from pipeline.generate.divisibility import DIVISIBILITY_MODELS
from pipeline.generate.raw_instances import Failure
from pipeline.generate.registry import DISTRIBUTIONS

__all__ = [
    "DISTRIBUTIONS",
    "DIVISIBILITY_MODELS",
    "Failure",
    "attempt",
    "cell_notes",
    "data_digest",
    "generate",
    "instance_limit",
    "notes_on",
    "prepare",
]
