"""Gather a user's file with the files beside it that it imports, and compute their digest.

The files are only parsed here, never run.

The digest, `SourceFiles.code_hash`, decides whether a function may add rows to a stored run. It
must change with any edit that could change a row. It should not change with other edits, or adding
a second algorithm to a file would discard the rows of the first. So it covers:

- the function's name;
- every statement of its file, except the plain functions and outside imports that nothing in use
  mentions, directly or through other functions;
- all of each module that travels with it.

Comments, docstrings and layout never count. In doubt a statement counts: any name, attribute or
string is taken for a mention, and code with `globals`, `eval` or the like mentions everything. The
digest cannot see installed packages, data files, or a name that is computed in some other way.

>>> def digest(text):
...     return SourceFiles("", "mine.py", {"mine.py": text}).code_hash("f")
>>> before = digest("def f(): return g()\\ndef g(): return 1")
>>> before == digest("def f(): return g()\\ndef g(): return 1\\ndef h(): return 2")
True
>>> before == digest("def f(): return g()\\ndef g(): return 2")
False

Runs store these digests. Any change to what is covered, even an improvement, gives some stored
function another digest, and its run then refuses to resume. That holds for `HEADING` and `DRAFT`
too.
"""

import ast
import hashlib
import importlib.util
import os
import re
import sys
import tempfile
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
#: Our decorators, the only ones that are known to affect no other function.
_MARKS = ("compiled", "notion")
#: The end of the name of a file that subdiv wrote for a function in memory.
FROM_PYTHON = "_from_python.py"
#: The first line of such a file. A stored one with another first line is a draft: see capture.py.
HEADING = "# subdiv wrote this file from objects in memory, and compared it with them."
#: Its second line, with the digest of its draft, if that lacked only details such as a name.
DRAFT = "# It completes the draft {}."
#: The comment above a definition that subdiv copied out of a notebook or a script.
ORIGIN = "# subdiv copied this from {}, line {}"
_ORIGIN = re.compile(ORIGIN.format("(.+)", r"(\d+)"))


@dataclass(frozen=True)
class SourceFiles:
    """The text of a user's file, and of the files beside it that it imports."""

    #: Where the files were, for tracebacks and `__file__`.
    folder: str
    #: The path of the user's file within the folder.
    main: str
    #: The text of that file and of those that it imports, by their paths within the folder.
    files: dict[str, str] = field(hash=False)

    @property
    def is_from_python(self) -> bool:
        return self.main.endswith(FROM_PYTHON)

    @property
    def main_module(self) -> str:
        """The name under which the child imports the user's file."""
        name = Path(self.main).stem
        return name if name.isidentifier() and name not in _RESERVED else "own_code"

    @cached_property
    def modules(self) -> dict[str, str]:
        """The path of each module, by the name that imports it."""
        paths = {_module_name(path): path for path in self.files if path != self.main}
        return {**paths, self.main_module: self.main}

    def name_line(self, file: str, line: int) -> str | None:
        """Name a line of one of these files for a message. Return None for any other file.

        A line of a copied definition is named by its place in the notebook or script.
        """
        path = file.removeprefix(os.path.join(self.folder, ""))
        if path not in self.files:
            return None
        above = self.files[path].split("\n")[: line - 1]
        for distance, text in enumerate(reversed(above)):
            if origin := _ORIGIN.fullmatch(text):
                return f"{origin[1]}, line {int(origin[2]) + distance}"
        return f"{path}, line {line}"

    def code_hash(self, function: str) -> str:
        """Return the digest of the code that `function` uses, as the top of this file describes."""
        others = {path: text for path, text in self.files.items() if path != self.main}
        mentioned = {function}
        for text in others.values():  # which may import from the main file in turn
            mentioned |= _mentioned_in(ast.parse(text))
        used = _used_part(ast.parse(self.files[self.main]), mentioned, set(self.modules))
        digests = sorted((path, source_hash(text)) for path, text in others.items())
        return hashlib.sha256(repr((function, source_hash(used), digests)).encode()).hexdigest()

    def completes(self, stored: "SourceFiles", function: str) -> bool:
        """Whether `stored`, which holds `function`, is the draft of these files: see capture.py."""
        if not stored.is_from_python or stored.files[stored.main].startswith(HEADING):
            return False
        heading = f"{HEADING}\n{DRAFT.format(stored.code_hash(function))}"
        return self.files[self.main].startswith(heading)


def temporary_folder(files: Mapping[str, str]) -> Path:
    """Return the folder, named by their contents, for the files of a function in memory."""
    return cache_folder() / "functions" / hashlib.sha256(repr(files).encode()).hexdigest()[:16]


def write_temporary(files: Mapping[str, str], main: str, function: str) -> str:
    """Write the files into their `temporary_folder`, and return "file.py:function" for a config."""
    folder = temporary_folder(files)
    for path, text in files.items():
        if Path(path).is_absolute() or ".." in Path(path).parts:
            raise InputError(f"the stored file {path} lies outside its folder")
        file = folder / path
        file.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=file.parent, delete=False) as new_file:
            new_file.write(text.encode())
        os.replace(new_file.name, file)  # another process may be reading it
    return f"{folder / main}:{function}"


def gather(file: Path) -> SourceFiles:
    """Read a file and, recursively, those in its folder that it imports."""
    files = read_with_imports(file.name, _read(file), lambda package: file.parent)
    return SourceFiles(str(file.parent), file.name, files)


def read_with_imports(
    main: str, text: str, folder_of: Callable[[str], Path | None]
) -> dict[str, str]:
    """Return `text` as the file `main`, and the files that it imports, directly or not, by path.

    `folder_of` says where to look for a top-level module, or None for one that does not travel.
    """
    files = {main: text}
    pending = [main]
    while pending:
        path = pending.pop()
        for module in _imports(ast.parse(files[path]), Path(path).parent.parts):
            folder = None if module[0] in _RESERVED else folder_of(module[0])
            if folder is None:
                continue
            for imported in _local_files(module, folder):
                if imported not in files:
                    files[imported] = _read(folder / imported)
                    pending.append(imported)
    return files


def _read(path: Path) -> str:
    """Return the text of a file, or refuse one that is not valid Python."""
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
    """Yield each imported name that may be a module, split at its dots.

    `package` is the folder of the importing file, from which relative imports start.
    """
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base: list[str] = []
            if node.level:
                base += package[: len(package) + 1 - node.level]
            if node.module:
                base += node.module.split(".")
            yield from ([*base, alias.name] for alias in node.names)


def _local_files(module: list[str], folder: Path) -> Iterator[str]:
    """Yield the files in `folder` that importing a.b.c would run: those of a, a.b and a.b.c."""
    for depth in range(1, len(module) + 1):
        stem = "/".join(module[:depth])
        for path in f"{stem}/__init__.py", f"{stem}.py":
            if (folder / path).is_file():
                yield path
                break


def _module_name(path: str) -> str:
    return path.removesuffix(".py").removesuffix("/__init__").replace("/", ".")


def _used_part(tree: ast.Module, mentioned: set[str], local: set[str]) -> str:
    """Return the file without the plain functions and outside imports that nothing in use mentions.

    `mentioned` has the names that are in use to begin with, and `local` the user's modules.
    """
    marks = _spellings_of_marks(tree)
    tree = _WithoutLabels(marks).visit(tree)
    mentioned = set(mentioned)
    unused: dict[ast.stmt, set[str]] = {}  # with the names that each defines
    for node in tree.body:
        if names := _only_defines(node, local, marks):
            unused[node] = names
        else:
            mentioned |= _mentioned_in(node)
    while True:
        reaches_all = bool(mentioned & _REFLECTIVE)
        reached = [node for node, names in unused.items() if reaches_all or names & mentioned]
        if not reached:
            return "\n".join(ast.unparse(node) for node in tree.body if node not in unused)
        for node in reached:
            del unused[node]
            mentioned |= _mentioned_in(node)


def _spellings_of_marks(tree: ast.Module) -> set[str]:
    """Return the ways in which this file's imports let it write `_MARKS`, such as "sd.notion"."""
    spellings = set()
    for node in tree.body:
        if isinstance(node, ast.Import):
            names = [alias.asname or alias.name for alias in node.names if alias.name == "subdiv"]
            spellings |= {f"{name}.{mark}" for name in names for mark in _MARKS}
        elif isinstance(node, ast.ImportFrom) and node.module == "subdiv":
            spellings |= {
                alias.asname or alias.name for alias in node.names if alias.name in _MARKS
            }
    return spellings


class _WithoutLabels(ast.NodeTransformer):
    """Turns `subdiv.notion(label="EF2")` into `subdiv.notion`, as no row depends on a label."""

    def __init__(self, marks: set[str]) -> None:
        self._marks = marks

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if not node.args and len(node.keywords) == 1 and ast.unparse(node.func) in self._marks:
            (keyword,) = node.keywords
            if keyword.arg == "label" and isinstance(keyword.value, ast.Constant):
                return node.func
        return self.generic_visit(node)


def _only_defines(node: ast.stmt, local: set[str], marks: set[str]) -> set[str]:
    """Return the names that a statement defines, if that is all that it does. Otherwise none."""
    if isinstance(node, ast.FunctionDef):
        has_other_decorator = any(ast.unparse(each) not in marks for each in node.decorator_list)
        has_call_in_signature = any(isinstance(part, ast.Call) for part in ast.walk(node.args))
        if not has_other_decorator and not has_call_in_signature:
            return {node.name}
    elif isinstance(node, ast.Import | ast.ImportFrom):
        origins = {getattr(node, "module", None), *(alias.name for alias in node.names)}
        if not origins & {*local, "*", "__future__"}:
            return {(alias.asname or alias.name).split(".")[0] for alias in node.names}
    return set()


def _mentioned_in(tree: ast.AST) -> set[str]:
    """Return every word by which this code could refer to a function."""
    words = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            words.add(node.id)
        elif isinstance(node, ast.Attribute):
            words.add(node.attr)
        elif isinstance(node, ast.alias):
            words.add(node.name)
        elif isinstance(node, ast.Constant):
            words.add(str(node.value))
    return words
