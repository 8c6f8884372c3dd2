"""Gather a user's file with the files beside it that it imports, and fingerprint what is used."""

import ast
import hashlib
import importlib.util
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from subdiv.errors import InputError
from subdiv.kernels.cache_files import cache_folder
from subdiv.kernels.sources import source_hash

#: Names that a user's file cannot take over, since the child process itself runs on them.
_RESERVED = {*sys.stdlib_module_names, "numpy", "subdiv"}
#: Code that uses one of these may reach a function without naming it.
_REFLECTIVE = {"eval", "exec", "globals", "locals", "vars", "modules", "__globals__", "__import__"}
_MARKS = ("compiled", "notion")
_LABEL = "label", ast.Constant
#: How the name of a file ends that subdiv wrote for a function in memory.
FROM_PYTHON = "_from_python.py"
#: The first line of such a file. The release that stored unchecked drafts wrote another.
HEADING = "# subdiv wrote this file from objects in memory, and compared it with them."
#: Its second line, if its draft lacked only details, such as a function's name.
DRAFT = "# It completes the draft {}."
#: The comment above a definition that subdiv copied out of a notebook or a script.
ORIGIN = "# subdiv copied this from {}, line {}"
_ORIGIN = re.compile(ORIGIN.format("(.+)", r"(\d+)"))


@dataclass(frozen=True)
class SourceFiles:
    """The text of a user's file, and of the files beside it that it imports."""

    #: Where the files were, for tracebacks and `__file__`.
    folder: str
    #: The user's file, and its text and that of its imports, by path within the folder.
    main: str
    files: dict[str, str] = field(hash=False)

    @property
    def is_from_python(self) -> bool:
        return self.main.endswith(FROM_PYTHON)

    @property
    def main_module(self) -> str:
        name = Path(self.main).stem
        return name if name.isidentifier() and name not in _RESERVED else "own_code"

    @cached_property
    def modules(self) -> dict[str, str]:
        """The path of each module, by the name that imports it."""
        paths = {_module_name(path): path for path in self.files if path != self.main}
        return {**paths, self.main_module: self.main}

    def name_line(self, file: str, line: int) -> str | None:
        """How a message names a line of one of these files. None for any other file."""
        path = file.removeprefix(os.path.join(self.folder, ""))
        if path not in self.files:
            return None
        above = self.files[path].split("\n")[: line - 1]
        for distance, text in enumerate(reversed(above)):
            if origin := _ORIGIN.fullmatch(text):
                return f"{origin[1]}, line {int(origin[2]) + distance}"
        return f"{path}, line {line}"

    def code_hash(self, function: str) -> str:
        """Blind to comments and to the file's other functions: adding one redoes nothing."""
        others = {path: text for path, text in self.files.items() if path != self.main}
        wanted = {function}.union(*(_names(ast.parse(text)) for text in others.values()))
        used = _used_part(ast.parse(self.files[self.main]), wanted, set(self.modules))
        digests = sorted((path, source_hash(text)) for path, text in others.items())
        return hashlib.sha256(repr((function, source_hash(used), digests)).encode()).hexdigest()

    def completes(self, stored: "SourceFiles", function: str) -> bool:
        """Whether `stored`, which holds `function`, is the unchecked draft of these files."""
        if not stored.is_from_python or stored.files[stored.main].startswith(HEADING):
            return False
        heading = f"{HEADING}\n{DRAFT.format(stored.code_hash(function))}"
        return self.files[self.main].startswith(heading)


def temporary_folder(files: Mapping[str, str]) -> Path:
    """Where the files go that subdiv has written for a function in memory."""
    return cache_folder() / "functions" / hashlib.sha256(repr(files).encode()).hexdigest()[:16]


def gather(file: Path) -> SourceFiles:
    """Read a file and, recursively, those in its folder that it imports."""
    files = read_with_imports(file.name, _read(file), lambda package: file.parent)
    return SourceFiles(str(file.parent), file.name, files)


def read_with_imports(
    main: str, text: str, folder_of: Callable[[str], Path | None]
) -> dict[str, str]:
    """`text` as the file `main`, and the files that it imports, directly or not, by their paths.

    `folder_of` says where to look for a top-level module, or None for one that does not travel.
    """
    files, pending = {main: text}, [main]
    while pending:
        path = pending.pop()
        for module in _imports(ast.parse(files[path]), Path(path).parent.parts):
            if module[0] not in _RESERVED and (folder := folder_of(module[0])):
                new = [each for each in _local_files(module, folder) if each not in files]
                files |= {each: _read(folder / each) for each in new}
                pending += new
    return files


def _read(path: Path) -> str:
    try:
        text = importlib.util.decode_source(path.read_bytes())
        ast.parse(text, str(path))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except SyntaxError as error:
        line = f", line {error.lineno}" if error.lineno else ""
        raise InputError(f"{path}{line}: {error.msg}") from None
    except ValueError as error:
        raise InputError(f"{path} is not Python source: {error}") from None
    return text


def _imports(tree: ast.Module, package: tuple[str, ...]) -> Iterator[list[str]]:
    """Each dotted name that may be a module, as its parts."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = list(package[: len(package) + 1 - node.level]) if node.level else []
            base += node.module.split(".") if node.module else []
            yield from ([*base, alias.name] for alias in node.names)


def _local_files(module: list[str], folder: Path) -> Iterator[str]:
    for depth in range(1, len(module) + 1):
        stem = "/".join(module[:depth])
        found = [
            path for path in (f"{stem}/__init__.py", f"{stem}.py") if (folder / path).is_file()
        ]
        yield from found[:1]


def _module_name(path: str) -> str:
    return path.removesuffix(".py").removesuffix("/__init__").replace("/", ".")


def _used_part(tree: ast.Module, wanted: set[str], local: set[str]) -> str:
    """The file, less the plain functions and outside imports that nothing in use mentions."""
    marks = _spellings_of_marks(tree)
    tree = _WithoutLabels(marks).visit(tree)
    unused = {node: names for node in tree.body if (names := _defined(node, local, marks))}
    wanted = wanted.union(*(_names(node) for node in tree.body if node not in unused))
    while reached := [n for n, names in unused.items() if names & wanted or wanted & _REFLECTIVE]:
        for node in reached:
            del unused[node]
            wanted |= _names(node)
    return "\n".join(ast.unparse(node) for node in tree.body if node not in unused)


def _spellings_of_marks(tree: ast.Module) -> set[str]:
    """How this file can write our decorators, the only ones known to have no effects."""
    spellings = set()
    for node in tree.body:
        if isinstance(node, ast.Import):
            names = [alias.asname or alias.name for alias in node.names if alias.name == "subdiv"]
            spellings |= {f"{name}.{mark}" for name in names for mark in _MARKS}
        elif isinstance(node, ast.ImportFrom) and node.module == "subdiv":
            spellings |= {a.asname or a.name for a in node.names if a.name in _MARKS}
    return spellings


class _WithoutLabels(ast.NodeTransformer):
    """Turns `subdiv.notion(label="EF2")` into `subdiv.notion`, as no row depends on a label."""

    def __init__(self, marks: set[str]) -> None:
        self._marks = marks

    def visit_Call(self, node: ast.Call) -> ast.AST:
        has_label = [(each.arg, type(each.value)) for each in node.keywords] == [_LABEL]
        if has_label and not node.args and ast.unparse(node.func) in self._marks:
            return node.func
        return self.generic_visit(node)


def _defined(node: ast.stmt, local: set[str], marks: set[str]) -> set[str]:
    """The names that a statement defines, if that is all it does."""
    if isinstance(node, ast.FunctionDef) and marks.issuperset(
        map(ast.unparse, node.decorator_list)
    ):
        runs_code = any(isinstance(part, ast.Call) for part in ast.walk(node.args))
        return set() if runs_code else {node.name}
    if isinstance(node, ast.Import | ast.ImportFrom):
        origins = {getattr(node, "module", None), *(alias.name for alias in node.names)}
        if not origins & {*local, "*", "__future__"}:
            return {(alias.asname or alias.name).split(".")[0] for alias in node.names}
    return set()


def _names(tree: ast.AST) -> set[str]:
    """Every word by which this code could refer to a function."""
    fields = {ast.Name: "id", ast.Attribute: "attr", ast.alias: "name", ast.Constant: "value"}
    return {str(getattr(n, fields[type(n)])) for n in ast.walk(tree) if type(n) in fields}
