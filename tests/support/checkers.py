"""Run a check.py with nothing but the standard library."""

import builtins
import contextlib
import io
import json
import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import pytest
import z3

from subdiv import Instance

#: pip puts the program z3 into the environment that has the package.
_Z3 = shutil.which("z3") or shutil.which("z3", path=Path(z3.__file__).parents[4] / "bin")
_Z3_FOLDER = os.path.dirname(_Z3 or "")
needs_z3 = pytest.mark.skipif(_Z3 is None, reason="the program z3 is not installed")


class Checked(NamedTuple):
    code: int
    #: With single spaces between its words.
    out: str


def run_as_referee(path, *arguments, solvers=_Z3_FOLDER):
    """Run a checker in a bare Python of its own. `solvers` is the PATH."""
    command = [os.path.realpath(sys.executable), "-I", "-S", str(path), *arguments]
    done = subprocess.run(
        command, capture_output=True, text=True, env={"PATH": str(solvers)}, timeout=120
    )
    assert not done.stderr, done.stderr  # a traceback also exits with 1
    return _checked(done.returncode, done.stdout)


def run_checker(path, *arguments, solvers=_Z3_FOLDER):
    """Do the same in this process, which is quicker. An exception or a warning fails the test."""
    namespace = {
        "__name__": "__main__",
        "__file__": str(path),
        "__builtins__": vars(builtins) | {"__import__": _import_standard},
    }
    code = 0
    with (
        pytest.MonkeyPatch.context() as patch,
        contextlib.redirect_stdout(io.StringIO()) as out,
        warnings.catch_warnings(action="error"),
    ):
        patch.setenv("PATH", str(solvers))
        patch.setattr(sys, "argv", [str(path), *arguments])
        try:
            exec(compile(Path(path).read_bytes(), str(path), "exec"), namespace)
        except SystemExit as end:
            code = end.code
    return _checked(code, out.getvalue())


def _import_standard(name, *arguments):
    assert name.partition(".")[0] in sys.stdlib_module_names, f"the checker imports {name}"
    return builtins.__import__(name, *arguments)


def _checked(code, out):
    assert ("CONFIRMED" in out) == (code == 0)
    return Checked(code, " ".join(out.split()))


def table(text):
    """An instance from rows such as "2d 1 / 3 0", where d marks what an agent can divide."""
    rows = [row.split() for row in text.split(" / ")]
    values = [[cell.removesuffix("d") for cell in row] for row in rows]
    return Instance(values, [[cell.endswith("d") for cell in row] for row in rows])


def edit(checker, **entries):
    """Replace keys of the best.json beside a checker."""
    path = Path(checker).with_name("best.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | entries))
