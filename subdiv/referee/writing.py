"""Write the files that a referee gets: check.py, and the instance that it reads."""

import os
from pathlib import Path

from subdiv.errors import InputError
from subdiv.formats.writing import write_instance
from subdiv.model.instance import Instance, require_instance
from subdiv.referee.algorithms import argue_column, argue_violation
from subdiv.referee.answers import FILE_TAGS, argue_none_exists, argue_value
from subdiv.referee.claims import BrokenGuarantee, CannotCheck, Claim, Column, NoneExists, Value
from subdiv.referee.program import Program


def checker_text(instance: Instance, claim: Claim, *, data: str = "best.json") -> str:
    """Return the text of check.py, which reads the instance from the file `data` beside it."""
    require_instance(instance)
    if instance.has_cakes:
        raise CannotCheck("a checker cannot read cakes, whose parts an agent values unevenly")
    program = Program(instance, data)
    if isinstance(claim, NoneExists):
        argue_none_exists(program, claim.question)
    elif isinstance(claim, Value):
        argue_value(program, claim.question, claim.finding)
    elif isinstance(claim, BrokenGuarantee):
        argue_violation(program, claim)
    elif isinstance(claim, Column):
        argue_column(program, claim)
    else:
        raise InputError(f"expected a claim, such as NoneExists(question), not {claim!r}")
    return program.text()


def write_checker(folder: str | os.PathLike[str], instance: Instance, claim: Claim) -> Path:
    """Write best.json and check.py into a folder, and return the path of check.py.

    If the claim cannot be checked, this raises `CannotCheck` and writes nothing.
    """
    text = checker_text(instance, claim)
    path = Path(folder, "check.py")
    write_instance(instance, path.with_name("best.json"))
    try:
        path.write_text(text, encoding="utf-8")
        for stale in solver_files("best"):
            path.with_name(stale).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None
    return path


def solver_files(stem: str) -> list[str]:
    """Name the files that a checker of `stem`.json may write. A new checker makes them stale."""
    return [f"{stem}{tag}.smt2" for tag in FILE_TAGS]
