"""Write check.py: a program on the standard library alone that recomputes one claim."""

from subdiv.referee.claims import (
    CannotCheck,
    Claim,
    Column,
    NoneExists,
    Output,
    Source,
    Value,
    Violation,
)
from subdiv.referee.writing import checker_text, solver_files, write_checker

__all__ = [
    "CannotCheck",
    "Claim",
    "Column",
    "NoneExists",
    "Output",
    "Source",
    "Value",
    "Violation",
    "checker_text",
    "solver_files",
    "write_checker",
]
