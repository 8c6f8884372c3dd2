"""Turn a function that is in memory into files that behave as it does, or refuse it.

Source is readable, runs on later versions of Python, and has a stable digest, none of which holds
for a pickle of bytecode. But running a definition again does not bring back what happened to it
since, such as ``Settings.winner = 1``. So a child process loads the files, as a worker would, and
compares what it gets with an outline of the original. Each difference becomes an assignment at the
end of the file. One that an assignment does not remove is refused.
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

_MOST_TRIALS = 8

_FolderOf = Callable[[str], Path | None]


def capture(function: Any, file: str) -> tuple[dict[str, str], str]:
    """The texts of `file` and of the own modules that it imports, and the function's name."""
    folder_of = functools.cache(_folder_of)
    writer, name, heading = _write(function, file, folder_of)
    assigned: Counter[Place] = Counter()
    for _ in range(_MOST_TRIALS):
        files = read_with_imports(file, writer.text(heading), folder_of)
        source = SourceFiles(str(temporary_folder(files)), file, files)
        modules = sorted(set(source.modules) & set(sys.modules) - {source.main_module})
        variables = writer.variables | {id(function): name}
        original, objects = outline(function, modules, variables, _library_test(writer, folder_of))
        if not (found := _compare(source, original, assigned)):
            return files, name
        for place, difference in found.items():
            value = None if difference.node is None else objects[difference.node]
            assigned[place] += 1
            # A second trial may find where the copy has the object that the first one wrote anew.
            if assigned[place] > (2 if difference.same_as else 1):
                raise _refusal(place, value)
            writer.assign(difference, value)
            if difference.is_change:
                heading = HEADING
    raise _refusal(place, value)


def _write(function: Any, file: str, folder_of: _FolderOf) -> tuple[Writer, str, str]:
    """The writer that holds the function, the function's name, and a heading for the file."""
    inner = function.func if isinstance(function, functools.partial) else function
    home = getattr(inner, "__module__", None)
    home = home if home and folder_of(home.partition(".")[0]) else "__main__"
    named = function  # which keeps its name, and so its hash, if its cell has been run again since
    try:
        draft = Writer(home, named)
        name = draft.write(function)
    except NameClashError:
        named = None
        draft = Writer(home, named)
        name = draft.write(function)
    files = read_with_imports(file, draft.text(""), folder_of)
    digest = SourceFiles("", file, files).code_hash(name)
    writer = Writer(home, named, draft)
    return writer, writer.write(function), f"{HEADING}\n{DRAFT.format(digest)}"


def _compare(
    source: SourceFiles, original: Outline, assigned: Iterable[Place]
) -> dict[Place, Mismatch]:
    """Load the files in a new child. If nothing differs, that child goes on to serve the sweep."""
    supervisor = supervisor_of(source)
    supervisor.stop()  # calls may have changed what an older child holds
    supervisor.forget_failure()
    reply = supervisor.ask(("compare", original.variables[0], original), None)
    if reply.status != "ok" or reply.value:
        supervisor.stop()
    if reply.status != "ok":
        suspects = some_of(assigned) or "it"
        raise InputError(f"{suspects} cannot be copied to another process: {reply.message}")
    found: dict[Place, Mismatch] = {}
    for difference in reply.value:
        found.setdefault(difference.place, difference)
    return found


def _refusal(place: Place, value: Any) -> InputError:
    module = sys.modules.get(getattr(value, "__module__", None) or "")
    if import_path(value, {"__main__"}) and (file := getattr(module, "__file__", None)):
        cause = f"If {Path(file).name} was edited after its import, reload it or restart Python"
    else:
        cause = "Create it inside the function, or in a module of yours that the function imports"
    return InputError(f"a copy of {place} would not behave as it does in memory. {cause}")


def _library_test(writer: Writer, folder_of: _FolderOf) -> Callable[[Any], bool]:
    """Tells what is installed on every machine, and is taken on trust, from what is the user's."""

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
        return path is not None and is_installed(path[0])

    return is_library


def _folder_of(package: str) -> Path | None:
    """The folder from which a top-level module is imported, if it is the user's own Python code."""
    try:
        spec = None if package in ("pipeline", "subdiv") else importlib.util.find_spec(package)
    except (ImportError, ValueError):
        return None
    places = spec and (spec.submodule_search_locations or [str(spec.origin)] * spec.has_location)
    if not places:
        return None
    place = Path(next(iter(places)))
    is_installed = place.is_relative_to(sysconfig.get_path("stdlib")) or bool(
        {"site-packages", "dist-packages"} & set(place.parts)
    )
    return None if is_installed or next(place.rglob("*.so"), None) else place.parent
