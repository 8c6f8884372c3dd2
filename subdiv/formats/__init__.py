"""Read and write instances and allocations. A file is read exactly, or refused with the cause.

`reading` picks the reader of an instance by the suffix: `tables`, `documents` (JSON and YAML),
`arrays`, `spliddit` or `preflib`. Each has a function `load(source)`, and notes on the `Source`
whatever it assumes or leaves out. `allocations` reads allocations with the first two, and
`writing` writes instances. The other files hold what several readers share.
"""

import importlib
from typing import TYPE_CHECKING, Any

from subdiv.formats.reading import INSTANCE_SUFFIXES, load_instance, read_instance
from subdiv.formats.source import LoadedInstance

if TYPE_CHECKING:
    from subdiv.formats.allocations import read_allocation
    from subdiv.formats.writing import write_instance

__all__ = [
    "INSTANCE_SUFFIXES",
    "LoadedInstance",
    "load_instance",
    "read_allocation",
    "read_instance",
    "write_instance",
]

#: Loaded on first use, so that `subdiv solve` starts fast.
_LAZY_MODULES = {"read_allocation": "allocations", "write_instance": "writing"}


def __getattr__(name: str) -> Any:
    if name not in _LAZY_MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_LAZY_MODULES[name]}"), name)
