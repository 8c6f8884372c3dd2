"""Write check.py: a program on the standard library alone that recomputes one claim."""

from subdiv.referee.claims import (
    BrokenGuarantee,
    CannotCheck,
    Claim,
    Column,
    NoneExists,
    Output,
    OwnSource,
    Value,
)
from subdiv.referee.writing import checker_text, solver_files, write_checker

__all__ = [
    "BrokenGuarantee",
    "CannotCheck",
    "Claim",
    "Column",
    "NoneExists",
    "Output",
    "OwnSource",
    "Value",
    "checker_text",
    "solver_files",
    "write_checker",
]
