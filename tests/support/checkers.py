"""Run a check.py as a referee would: in a Python that can import only the standard library."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
import z3

from subdiv import Instance

#: pip puts the program z3 into the environment that has the package.
_Z3 = shutil.which("z3") or shutil.which("z3", path=Path(z3.__file__).parents[4] / "bin")
needs_z3 = pytest.mark.skipif(_Z3 is None, reason="the program z3 is not installed")


class Checked(NamedTuple):
    code: int
    #: With single spaces between its words.
    out: str


def run_checker(path, *arguments, solvers=None):
    """`solvers` is the PATH. A traceback fails the test, as it also exits with 1."""
    if solvers is None:
        solvers = os.path.dirname(_Z3 or "")
    command = [os.path.realpath(sys.executable), "-I", "-S", str(path), *arguments]
    done = subprocess.run(
        command, capture_output=True, text=True, env={"PATH": str(solvers)}, timeout=120
    )
    assert not done.stderr, done.stderr
    assert ("CONFIRMED" in done.stdout) == (done.returncode == 0)
    return Checked(done.returncode, " ".join(done.stdout.split()))


def table(text):
    """An instance from rows such as "2d 1 / 3 0", where d marks what an agent can divide."""
    rows = [row.split() for row in text.split(" / ")]
    values = [[cell.removesuffix("d") for cell in row] for row in rows]
    return Instance(values, [[cell.endswith("d") for cell in row] for row in rows])


def edit(checker, **entries):
    """Replace keys of the best.json beside a checker."""
    path = Path(checker).with_name("best.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | entries))
