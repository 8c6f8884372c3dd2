"""A proof as commented SMT-LIB files, and its repetition by a second solver, cvc5.

Each pattern of dividers gets one file, which describes a counterexample and must be unsatisfiable.
A file with contradictory assumptions would be so too, and would prove nothing. Each therefore has a
*control* that must be satisfiable: the same file without its last step.
"""

import os
import subprocess
import sys
import textwrap
from collections.abc import Sequence
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from subdiv.errors import InputError
from subdiv.search.unknown_values import NOBODY
from subdiv.text.phrases import counted

_METHOD = (
    "This file describes a counterexample: values on which each allocation below fails. If it is "
    "unsatisfiable, then one of those allocations serves any values, and the claim holds for this "
    "pattern. A good that nobody values is set aside, unless its line says otherwise. A crumb is a "
    "positive part that is as small as need be."
)
_CONTROL = "This control lacks the last allocation of its proof, and must be satisfiable."


class NotConfirmed(RuntimeError):
    """cvc5 does not give the answer that a proof needs."""


class PatternProof(NamedTuple):
    """The proof for one pattern of dividers, as SMT-LIB text."""

    dividers: tuple[int, ...]
    assumptions: str
    #: Each says that one allocation fails.
    steps: list[str]

    def script(self, *, is_control: bool = False) -> str:
        """A whole SMT-LIB script."""
        steps = self.steps[:-1] if is_control else self.steps
        opening = f"(set-logic QF_LRA)\n(set-info :status {_expected_answer(is_control)})"
        return "\n\n".join([opening, self.assumptions, *steps, "(check-sat)\n"])

    def write(self, folder: Path, claim: str, number: int, count: int) -> None:
        """Write the proof and its control, as pattern `number` of `count`."""
        dividers = []
        for good, agent in enumerate(self.dividers, 1):
            who = "nobody" if agent == NOBODY else f"agent {agent + 1}"
            dividers.append(f"good {good}: {who}")
        pattern = f"Pattern {number} of {count}. Who can divide {', '.join(dividers)}."
        name = f"pattern-{number:0{len(str(count))}}"
        for suffix, purpose in (("", _METHOD), ("-control", _CONTROL)):
            lines = [line for text in (claim, pattern, purpose) for line in textwrap.wrap(text, 98)]
            heading = "".join(f"; {line}\n" for line in lines)
            script = self.script(is_control=bool(suffix))
            (folder / f"{name}{suffix}.smt2").write_text(f"{heading}\n{script}", encoding="utf-8")


def _expected_answer(is_control: bool) -> str:
    return "sat" if is_control else "unsat"


def make_folder(path: str | os.PathLike[str]) -> Path:
    """Make the folder. One with an earlier result is refused, which would pass for this one."""
    folder = Path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    if any(folder.glob("pattern-*.smt2")) or (folder / "best.json").exists():
        raise InputError(f"{folder} holds a result already. Delete it, or name another folder")
    return folder


def require_cvc5() -> None:
    if find_spec("cvc5") is None:
        raise InputError("checking a proof needs cvc5. You can: pip install cvc5")


def unchecked() -> str:
    """What a proof rests on if cvc5 has not repeated it."""
    return (
        f"This trusts z3 {metadata.version('z3-solver')}, which works in exact arithmetic, and our "
        "formulas for the question. No other program has checked z3's answer."
    )


def check_with_cvc5(proofs: Sequence[PatternProof]) -> str:
    """Repeat each proof and its control. Gives what the result then rests on."""
    for number, proof in enumerate(proofs, 1):
        for is_control in (False, True):
            answer = _ask_cvc5(proof.script(is_control=is_control))
            expected = _expected_answer(is_control)
            if answer != expected:
                what = "control" if is_control else "proof"
                raise NotConfirmed(
                    f"the proof is not confirmed: for the {what} of pattern {number}, "
                    f"cvc5 answers {answer} where {expected} is needed"
                )
    return (
        f"This trusts our formulas for the question. z3 {metadata.version('z3-solver')} found the "
        f"proof. cvc5 {metadata.version('cvc5')} repeated it for {counted(len(proofs), 'pattern')} "
        "with its own proof checking, and found each control satisfiable."
    )


def _ask_cvc5(script: str) -> str:
    """Its answer, or its last line of error. It runs in a child process, as it ignores Ctrl-C."""
    solved = subprocess.run(
        [sys.executable, "-c", _CVC5_PROGRAM], input=script, capture_output=True, text=True
    )
    _, _, last_error = solved.stderr.strip().rpartition("\n")
    return solved.stdout.strip() or last_error or "nothing"


_CVC5_PROGRAM = """
import sys, cvc5
solver = cvc5.Solver(cvc5.TermManager())
solver.setOption("produce-proofs", "true")
solver.setOption("check-proofs", "true")
solver.setOption("check-models", "true")
parser = cvc5.InputParser(solver)
parser.setStringInput(cvc5.InputLanguage.SMT_LIB_2_6, sys.stdin.read(), "proof")
while not (command := parser.nextCommand()).isNull():
    print(command.invoke(solver, parser.getSymbolManager()), end="")
"""
