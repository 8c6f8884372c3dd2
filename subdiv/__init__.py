"""Fair division with subjective divisibility, after Bei, Liu and Lu.

Only the names in `__all__` are public. Each loads on first use, so that the command starts fast.
"""

import importlib
from typing import TYPE_CHECKING, Any

from subdiv._version import __version__

if TYPE_CHECKING:
    from subdiv.api import allocate, check, evaluate, maximin_share
    from subdiv.checks.report import Report
    from subdiv.checks.violations import Violation
    from subdiv.errors import InputError, NoAllocation
    from subdiv.formats import read_allocation, read_instance, write_instance
    from subdiv.model.allocation import Allocation
    from subdiv.model.cake import Density
    from subdiv.model.finding import Finding
    from subdiv.model.instance import Instance
    from subdiv.model.maximin import MaximinShare
    from subdiv.notions.tracing import notion
    from subdiv.own.functions import compiled
    from subdiv.questions.question import count, exists, highest, price
    from subdiv.search.proofs import Proof, prove
    from subdiv.solvers.ef1m_pareto import find_ef1m_pareto
    from subdiv.solvers.mms import best_mms
    from subdiv.solvers.nash import max_nash
    from subdiv.solvers.non_wasteful import find_non_wasteful
    from subdiv.solvers.pareto import is_pareto_optimal, pareto_improve

__all__ = [
    "Allocation",
    "Density",
    "Finding",
    "InputError",
    "Instance",
    "MaximinShare",
    "NoAllocation",
    "Proof",
    "Report",
    "Violation",
    "__version__",
    "allocate",
    "best_mms",
    "check",
    "compiled",
    "count",
    "evaluate",
    "exists",
    "find_ef1m_pareto",
    "find_non_wasteful",
    "highest",
    "is_pareto_optimal",
    "max_nash",
    "maximin_share",
    "notion",
    "pareto_improve",
    "price",
    "prove",
    "read_allocation",
    "read_instance",
    "write_instance",
]

_HOMES = {
    "model.allocation": ("Allocation",),
    "model.cake": ("Density",),
    "checks.report": ("Report",),
    "checks.violations": ("Violation",),
    "errors": ("InputError", "NoAllocation"),
    "formats": ("read_allocation", "read_instance", "write_instance"),
    "model.instance": ("Instance",),
    "api": ("allocate", "check", "evaluate", "maximin_share"),
    "notions.tracing": ("notion",),
    "own.functions": ("compiled",),
    "questions.question": ("count", "exists", "highest", "price"),
    "model.maximin": ("MaximinShare",),
    "search.proofs": ("Proof", "prove"),
    "solvers.ef1m_pareto": ("find_ef1m_pareto",),
    "model.finding": ("Finding",),
    "solvers.mms": ("best_mms",),
    "solvers.nash": ("max_nash",),
    "solvers.non_wasteful": ("find_non_wasteful",),
    "solvers.pareto": ("is_pareto_optimal", "pareto_improve"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"subdiv.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'subdiv' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
