"""Find the files and folders that a page names in backticks, but the repository lacks.

A name counts as a path if it has a slash, or ends like some file of the repository. It must then be
the whole path, lie in a folder that the page names too, or be the end of just one path. So a bare
`search.py` does not pass merely because other packages have a file of that name. `file.py::name`
must also define that name.

Files that are not ours are told by their names. A user's file starts with "my" or "mine", and a
placeholder such as RUN is in capitals. What subdiv writes is listed in `_WRITTEN_BY_SUBDIV`. Code
blocks are not read.
"""

import ast
import os
import re
from pathlib import Path, PurePosixPath

#: The first step of a path in a run, or in the folder of a checker.
_WRITTEN_BY_SUBDIV = re.compile(
    r"results|instances|allocations|findings|replaced|damaged|state"
    r"|manifest\.json|config\.yaml|best(\.\w+)?|check\.py"
)
#: Top-level folders that commands fill, and that git ignores.
_GENERATED_FOLDERS = ("build", "dist", "outputs", "site")

_CODE_BLOCK = re.compile(r"^ *```.*?^ *```", re.MULTILINE | re.DOTALL)
_IN_BACKTICKS = re.compile(r"`([^`]+)`")
_PATH = re.compile(r"(?P<path>[A-Za-z_][\w.-]*(?:/[\w.-]+)*/?)(?:::(?P<name>[\w.]+))?")
_USERS_NAME = re.compile(r"(my|mine)(\b|_)")
_PLACEHOLDER = re.compile(r"[A-Z]+(\.py)?")


class Repository:
    """The files and folders under `root`, without hidden and generated ones."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.paths: set[str] = set()
        self.suffixes: set[str] = set()
        for folder, subfolders, files in os.walk(root):
            here = Path(folder).relative_to(root)
            subfolders[:] = [name for name in subfolders if not _is_generated(here / name)]
            # Only a folder with files counts, as a renamed one may linger with its bytecode.
            for name in files:
                self.paths.update(path.as_posix() for path in (here / name, here, *here.parents))
                self.suffixes.add(Path(name).suffix)
        self.suffixes.discard("")

    def names_in(self, markdown: str) -> list[str]:
        """The names on a page that should be files or folders of the repository."""
        names = []
        for text in _IN_BACKTICKS.findall(_CODE_BLOCK.sub("", markdown)):
            match = _PATH.fullmatch(text)
            if match is None:
                continue
            path = match["path"]
            is_path = "/" in path or PurePosixPath(path).suffix in self.suffixes
            if is_path and not _is_not_ours(path):
                names.append(text)
        return list(dict.fromkeys(names))

    def faults_of(self, markdown: str) -> list[str]:
        """A phrase for each name on a page that leads nowhere."""
        names = self.names_in(markdown)
        folders = [found for name in names for found in self._ending_in(name.rstrip("/"))]
        faults = []
        for name in names:
            path, _, definition = name.partition("::")
            found = self._find(path.rstrip("/"), folders)
            if not found:
                faults.append(f"`{name}` does not exist")
            elif len(found) > 1:
                faults.append(f"`{name}` could be any of {', '.join(found)}")
            elif definition and not _defines(self.root / found[0], definition):
                faults.append(f"`{name}` is not defined in {found[0]}")
        return faults

    def _find(self, path: str, folders: list[str]) -> list[str]:
        for candidate in (path, *(f"{folder}/{path}" for folder in folders)):
            if candidate in self.paths:
                return [candidate]
        return self._ending_in(path)

    def _ending_in(self, path: str) -> list[str]:
        if path in self.paths:
            return [path]
        return sorted(each for each in self.paths if each.endswith(f"/{path}"))


def _is_generated(folder: Path) -> bool:
    if folder.name.startswith(".") or folder.name.endswith(("__pycache__", ".egg-info")):
        return True
    return folder.as_posix() in _GENERATED_FOLDERS


def _is_not_ours(path: str) -> bool:
    steps = PurePosixPath(path).parts
    if _USERS_NAME.match(path) or any(_PLACEHOLDER.fullmatch(step) for step in steps):
        return True
    return steps[0] in _GENERATED_FOLDERS or _WRITTEN_BY_SUBDIV.fullmatch(steps[0]) is not None


def _defines(file: Path, dotted_name: str) -> bool:
    """Whether a Python file has a function, class or variable for each word of the name."""
    if file.suffix != ".py":
        return False
    defined = set()
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
    return set(dotted_name.split(".")) <= defined
