"""What a node must show before it gets work: the driver's code, and a way to the output.

A node with other code or packages could compute other rows, and one with a private folder at the
output's path would report shards as stored that the run never gets. Neither would raise an error.
"""

import hashlib
import importlib.metadata
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from pipeline.plugins import Plugins
from pipeline.store.faults import SWEEP_PATIENCE, without_secrets
from pipeline.store.location import Location
from subdiv.text.phrases import some_of

#: Another version of one of these may change a row.
NUMERIC_PACKAGES = ("numpy", "numba", "highspy", "z3-solver")
_PACKAGES = (*NUMERIC_PACKAGES, "pyarrow")


@dataclass(frozen=True)
class Expectation:
    """What the driver has, for a node to compare itself with."""

    #: The digest of each source file, and the version of each package.
    code: dict[str, str]
    packages: dict[str, str]
    output: str
    #: A file that the driver has put in the output. A node that cannot see it has another disk.
    marker: str
    plugins: Plugins


@contextmanager
def expectation_for(output: str, plugins: Plugins | None) -> Iterator[Expectation]:
    """The driver's side of the check. Its marker lies in the output until the context ends."""
    location = Location(output, SWEEP_PATIENCE)
    marker = f".node-check-{uuid.uuid4().hex}"
    location.write(marker, b"")
    try:
        yield Expectation(_code(), _packages(), output, marker, plugins or Plugins())
    finally:
        with suppress(OSError):
            location.impatient().delete(marker)


def find_problem(expected: Expectation) -> str | None:
    """Why the node on which this runs cannot be used, or None."""
    code, packages = _code(), _packages()
    if files := sorted({name for name, _ in code.items() ^ expected.code.items()}):
        return f"its copy of subdiv differs from the driver's in {some_of(files, 3)}"
    for name, version in expected.packages.items():
        if packages[name] != version:
            return f"it has {name} {packages[name]}, and the driver has {version}"
    problem = _output_problem(expected) or expected.plugins.find_problem()
    return problem and without_secrets(problem)


def _output_problem(expected: Expectation) -> str | None:
    try:
        location = Location(expected.output, SWEEP_PATIENCE)
        if not location.exists(expected.marker):
            return f"it does not see the driver's {location.label}; use a shared folder or a URI"
        probe = f"{expected.marker}-{uuid.uuid4().hex}"
        location.write(probe, b"subdiv")
        location.delete(probe)
    except (OSError, ValueError) as error:
        return str(error)
    return None


def _code() -> dict[str, str]:
    """The digest of each source file. It is read as text, so that line ends do not matter."""
    root = Path(__file__).parents[2]
    names = [
        path.relative_to(root)
        for top in ("subdiv", "pipeline")
        for path in (root / top).rglob("*.py")
    ]
    return {
        name.as_posix(): hashlib.sha256((root / name).read_text("utf-8").encode()).hexdigest()[:16]
        for name in names
        # A wheel holds conf/ in this place, and a checkout does not.
        if name.parts[:2] != ("pipeline", "conf") and name.stem.isidentifier()
    }


def _packages() -> dict[str, str]:
    versions = dict.fromkeys(_PACKAGES, "missing")
    for name in versions:
        with suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions
