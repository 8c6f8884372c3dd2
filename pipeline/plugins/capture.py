"""Turn a function that is in memory into files that behave as it does, or refuse it.

A pickle, even cloudpickle's, would not do. It holds bytecode, which nobody can read and which ties
a run to one version of Python. Its bytes differ from process to process, so it has no stable
digest. And it changes some objects in silence, such as closures that share a variable.

Source has none of those faults. But running a definition again does not bring back what happened to
it since, such as ``Settings.winner = 1``. So the copy is tested:

1. writer.py writes the function, and all that it uses, as a file.
2. outline.py describes what the original can reach in memory.
3. A child process loads the file, as a worker would, and comparison.py holds it against the
   outline.
4. Each difference becomes an assignment at the end of the file, and the test is repeated. A
   difference that an assignment does not remove is refused, by its name.

The text decides the digest that runs store, so the same function must always give the same code.

**Drafts.** The writer's first pass gives a *draft*, which may lack details: a list that is held in
two places comes out as two lists. Some stored runs hold such a draft, untested. So that they can
resume, the file names the digest of its draft in its heading, and `SourceFiles.completes` accepts a
stored file with that digest. If the test finds that the draft held other data or code, the heading
is left without it, since the stored rows then came from another function.
"""

import functools
import importlib.util
import sys
import sysconfig
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from types import ModuleType
from typing import Any

from pipeline.plugins.comparison import Mismatch, Place
from pipeline.plugins.outline import Outline, outline
from pipeline.plugins.protocol import Request
from pipeline.plugins.sources import (
    DRAFT,
    HEADING,
    SourceFiles,
    read_with_imports,
    temporary_folder,
)
from pipeline.plugins.supervisor import supervisor_of
from pipeline.plugins.writer import NameClashError, Writer, import_path, singleton_path
from subdiv.errors import InputError
from subdiv.text.phrases import some_of

#: An assignment may bring in objects that differ in turn, and each level of those takes a trial.
_MOST_TRIALS = 8

#: `_folder_of`, with its answers kept for one capture.
_FolderOf = Callable[[str], Path | None]


def capture(function: Any, file: str) -> tuple[dict[str, str], str]:
    """Write a function as the file `file`, or raise `InputError` if no copy behaves as it does.

    Returns the texts of that file and of the user's modules that it imports, by their paths, and
    the function's name in the file.
    """
    folder_of = functools.cache(_folder_of)
    writer, name, heading = _write(function, file, folder_of)
    assigned: Counter[Place] = Counter()
    for _ in range(_MOST_TRIALS):
        files = read_with_imports(file, writer.text(heading), folder_of)
        source = SourceFiles(str(temporary_folder(files)), file, files)
        modules = sorted((set(source.modules) & set(sys.modules)) - {source.main_module})
        variables = writer.variables | {id(function): name}
        original, objects = outline(function, modules, variables, _library_test(writer, folder_of))
        mismatches = _compare(source, name, original, assigned)
        if not mismatches:
            return files, name
        for place, mismatch in mismatches.items():
            value = None if mismatch.node is None else objects[mismatch.node]
            # A place that still differs after its assignment cannot be mended. The exception: the
            # first assignment wrote an object anew, and this trial has found that the copy has it.
            most_assignments = 2 if mismatch.same_as else 1
            if assigned[place] >= most_assignments:
                raise _refusal(place, value)
            assigned[place] += 1
            writer.assign(mismatch, value)
            if mismatch.is_change:
                heading = HEADING  # without the digest of the draft
    raise _refusal(place, value)


def _write(function: Any, file: str, folder_of: _FolderOf) -> tuple[Writer, str, str]:
    """Make the writer's two passes. Return the second writer, the function's name and a heading."""
    inner = function.func if isinstance(function, functools.partial) else function
    home = getattr(inner, "__module__", None)
    if not home or not folder_of(home.partition(".")[0]):
        home = "__main__"
    # A function keeps its name, and so its digest, even if its cell has been run again since and
    # the name now belongs to a new function. That fails only if it calls the new one.
    keeps_name = function
    try:
        draft = Writer(home, keeps_name)
        name_in_draft = draft.write(function)
    except NameClashError:
        keeps_name = None
        draft = Writer(home, keeps_name)
        name_in_draft = draft.write(function)
    files = read_with_imports(file, draft.text(""), folder_of)
    digest = SourceFiles("", file, files).code_hash(name_in_draft)
    writer = Writer(home, keeps_name, draft)
    name = writer.write(function)
    return writer, name, f"{HEADING}\n{DRAFT.format(digest)}"


def _compare(
    source: SourceFiles, name: str, original: Outline, assigned: Iterable[Place]
) -> dict[Place, Mismatch]:
    """Load the files in a new child, and return the first mismatch at each place.

    If there is none, that child goes on to serve the sweep.
    """
    supervisor = supervisor_of(source)
    supervisor.stop()  # calls may have changed what an older child holds
    supervisor.forget_failure()
    reply = supervisor.ask(Request("compare", name, {"original": original}), None)
    if reply.status != "ok" or reply.value:
        supervisor.stop()
    if reply.status != "ok":
        suspects = some_of(assigned) or "it"
        raise InputError(f"{suspects} cannot be copied to another process: {reply.message}")
    found: dict[Place, Mismatch] = {}
    for mismatch in reply.value:
        found.setdefault(mismatch.place, mismatch)
    return found


def _refusal(place: Place, value: Any) -> InputError:
    module = sys.modules.get(getattr(value, "__module__", None) or "")
    file = getattr(module, "__file__", None)
    if file and import_path(value, {"__main__"}):
        cause = f"If {Path(file).name} was edited after its import, reload it or restart Python"
    else:
        cause = "Create it inside the function, or in a module of yours that the function imports"
    return InputError(f"a copy of {place} would not behave as it does in memory. {cause}")


def _library_test(writer: Writer, folder_of: _FolderOf) -> Callable[[Any], bool]:
    """Return a test for what is installed on every machine, and so is taken on trust."""

    def is_installed(module: Any) -> bool:
        is_imported = isinstance(module, str) and module in sys.modules and module != "__main__"
        return is_imported and not folder_of(module.partition(".")[0])

    def is_library(value: Any) -> bool:
        if isinstance(value, ModuleType):
            return is_installed(value.__name__)
        if isinstance(value, type):
            return is_installed(value.__module__)
        if type(value) is dict:  # the global variables of a function
            module = sys.modules.get(value.get("__name__", ""))
            if module and vars(module) is value:
                return is_installed(module.__name__)
            return not writer.has_copied_from(value)
        path = import_path(value, ()) or singleton_path(value)
        return path is not None and is_installed(path.module)

    return is_library


def _folder_of(package: str) -> Path | None:
    """Return the folder from which a top-level module is imported, if it is to travel.

    That is the user's own Python code. An installed package stays, as does one with machine code.
    """
    if package in ("pipeline", "subdiv"):
        return None
    try:
        spec = importlib.util.find_spec(package)
    except (ImportError, ValueError):
        return None
    if spec and spec.submodule_search_locations:
        place = Path(next(iter(spec.submodule_search_locations)))
    elif spec and spec.has_location:
        place = Path(str(spec.origin))
    else:
        return None
    is_standard = place.is_relative_to(sysconfig.get_path("stdlib"))
    is_installed = "site-packages" in place.parts or "dist-packages" in place.parts
    if is_standard or is_installed or any(place.rglob("*.so")):
        return None
    return place.parent
