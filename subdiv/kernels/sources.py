"""Fingerprint the code that a module runs: its own, and that of all it imports from subdiv."""

import ast
import hashlib
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parents[2]
_PACKAGES = ("subdiv", "pipeline")
# These decide when a loop is compiled and where it is kept, but not what it is compiled to.
_BOOKKEEPING = ("subdiv.kernels.compiler", "subdiv.kernels.cache")


def code_hash(*modules: str) -> str:
    """A digest that changes with the code, but not with comments, docstrings or layout."""
    digests = sorted(module_hashes(*modules).items())
    return hashlib.sha256(repr(digests).encode()).hexdigest()[:16]


def module_hashes(*modules: str) -> dict[str, str]:
    """The digest of each of these modules and of each module of ours that they import."""
    digests: dict[str, str] = {}
    pending = list(modules)
    while pending:
        module = pending.pop()
        if module not in digests and module not in _BOOKKEEPING:
            digests[module], imported = _scan(module)
            pending.extend(imported)
    return digests


def source_hash(source: str | bytes) -> str:
    """The digest of one file's code.

    Stored runs identify users' code by this, so its value for a given source must never change.
    """
    return hashlib.sha256(_canonical(ast.parse(source)).encode()).hexdigest()[:16]


@cache
def _scan(module: str) -> tuple[str, tuple[str, ...]]:
    """The digest of a module, and the modules of ours that it imports anywhere."""
    path = _path(module)
    if path is None:
        raise ModuleNotFoundError(module)
    source = path.read_bytes()
    imported = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            imported += [name if _path(name) else node.module for name in names]
    return source_hash(source), tuple(name for name in imported if _path(name))


def _path(module: str) -> Path | None:
    """The file of one of our modules. None for any other name, such as that of a class."""
    parts = module.split(".")
    if parts[0] not in _PACKAGES or not parts[-1].islower():  # disks may ignore letter case
        return None
    base = _ROOT.joinpath(*parts)
    return next((p for p in (base.with_suffix(".py"), base / "__init__.py") if p.is_file()), None)


def _canonical(node: object) -> str:
    """Like `ast.dump`, less docstrings and the empty fields that vary between Python versions."""
    if isinstance(node, ast.Constant):
        return repr(node.value)
    if isinstance(node, ast.AST):
        fields = [(name, value) for name, value in ast.iter_fields(node) if value not in (None, [])]
        return f"{type(node).__name__}({','.join(f'{n}={_canonical(v)}' for n, v in fields)})"
    if isinstance(node, list):
        return f"[{','.join(_canonical(item) for item in node if not _is_docstring(item))}]"
    return repr(node)


def _is_docstring(node: object) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
