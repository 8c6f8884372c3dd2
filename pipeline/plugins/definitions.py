"""Find the source text of a function or class that is in memory, in a script or a notebook cell.

`inspect.getsource` would return whatever the file holds now, and it may have been edited since it
was imported. So a function's source counts only if it compiles to the code that is in memory. For a
class there is no such test here, and comparison.py finds a wrong one.

The text that is returned goes into the copied file, and so into the digest that runs store.
"""

import __future__

import ast
import functools
import inspect
import linecache
import os
import re
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from types import CodeType, FunctionType
from typing import Any

from pipeline.plugins.sources import ORIGIN
from subdiv.kernels.sources import source_hash
from subdiv.own.references import code_objects, code_steps

_Function = ast.FunctionDef | ast.Lambda


@dataclass(frozen=True)
class Definition:
    """A function, with its node in the text of the file or cell that holds it."""

    function: FunctionType
    node: _Function
    text: str

    @property
    def needs_scope(self) -> bool:
        """Whether it must stand inside a function that takes its enclosing variables."""
        return isinstance(self.node, ast.Lambda) or self.node.col_offset > 0

    def written(self, name: str, expression_for: Callable[[Any], str]) -> str:
        """Return its text under `name`, without decorators, and with its defaults' present values.

        Where it `needs_scope`, the text is the body of a function that returns it. Its lines stay
        as they are, so that an error in the copy can name the line of the original.
        """
        node, function = self.node, self.function
        text = self._with_defaults(expression_for)
        origin = _origin(function.__code__.co_filename, function.__name__, node.lineno)
        if isinstance(node, ast.Lambda):
            return f"{origin}\n    return ({text})"
        text = re.sub(r"def\s+\w+", f"def {name}", text, count=1)
        if not self.needs_scope:
            return f"{origin}\n{text}"
        indent = self.text.split("\n")[node.lineno - 1][: node.col_offset]
        return f"{origin}\n{indent}{text}\n{indent}return {name}"

    def _with_defaults(self, expression_for: Callable[[Any], str]) -> str:
        """Replace each default such as `limit=LIMIT`, as LIMIT may have changed since the def."""
        node, function = self.node, self.function
        values = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        defaults = [*node.args.defaults, *filter(None, node.args.kw_defaults)]
        lines = self.text.encode().split(b"\n")  # a node's columns count bytes
        start, stop = _span(lines, node)
        text = b"\n".join(lines)[:stop]
        # From the last to the first, so that a replacement moves none that is still to come.
        for default, value in reversed(list(zip(defaults, values, strict=False))):
            if not _is_literal(default):
                left, right = _span(lines, default)
                padding = b"\n" * text.count(b"\n", left, right)  # which keeps the line numbers
                text = text[:left] + expression_for(value).encode() + padding + text[right:]
        return text[start:].decode()


def find_function(function: FunctionType) -> Definition | None:
    """Find a function's source. Return None if Python kept none, or if it has been edited since."""
    for definition in _at_its_line(function):
        if _compiles_to(definition, function.__code__):
            return definition
    return None


def source_digest(function: FunctionType) -> str | None:
    """Return a digest of a function's parameters and body, or None if it has no source.

    It is the same for a copy, whose name, decorators and defaults may be written otherwise.
    """
    definition = find_function(function)
    # An import hook, such as pytest's, rewrites code. Its source must then be taken on trust.
    loader = type(function.__globals__.get("__loader__")).__module__
    if definition is None and loader.partition(".")[0] not in sys.stdlib_module_names:
        definition = next(_at_its_line(function), None)
    if definition is None:
        return None
    node = definition.node
    body = node.body if isinstance(node, ast.FunctionDef) else [node.body]
    parameters = [each.arg for each in ast.walk(node.args) if isinstance(each, ast.arg)]
    return source_hash("\n".join([repr(parameters), *map(ast.unparse, body)]))


def _at_its_line(function: FunctionType) -> Iterator[Definition]:
    """Yield the definitions that begin at the function's line. Several lambdas may share one."""
    code = function.__code__
    text = "".join(linecache.getlines(code.co_filename, function.__globals__))
    for node in _nodes(text):
        if isinstance(node, _Function) and _first_line(node) == code.co_firstlineno:
            yield Definition(function, node, text)


def find_class(kind: type) -> str | None:
    """Find the text of a class at the top level of a script or a cell, with its decorators.

    A class does not know its file. So this looks in the files of its methods, then in that of its
    module, and then in the notebook's cells, the latest first.
    """
    namespace = vars(sys.modules[kind.__module__]) if kind.__module__ in sys.modules else {}
    methods = filter(inspect.isfunction, vars(kind).values())
    files = [*(method.__code__.co_filename for method in methods), namespace.get("__file__", "")]
    places = [(file, "".join(linecache.getlines(file))) for file in files]
    places += [("", cell) for cell in reversed(namespace.get("_ih", []))]  # IPython's history
    for file, text in places:
        for node in reversed(_nodes(text)):
            if (
                isinstance(node, ast.ClassDef)
                and node.name == kind.__name__
                and node.col_offset == 0
            ):
                first = _first_line(node)
                lines = text.split("\n")[first - 1 : node.end_lineno]
                return "\n".join([_origin(file, kind.__name__, first), *lines])
    return None


def _first_line(node: Any) -> int:
    return min(each.lineno for each in (node, *getattr(node, "decorator_list", ())))


@functools.lru_cache(maxsize=16)
def _nodes(text: str) -> list[ast.AST]:
    try:
        return list(ast.walk(ast.parse(text)))
    except SyntaxError:
        return []


def _origin(file: str, name: str, line: int) -> str:
    """Return the comment by which `SourceFiles.name_line` leads back to the original line."""
    is_file = os.path.isfile(file) and "ipykernel_" not in file
    return ORIGIN.format(os.path.basename(file) if is_file else f"the cell of {name}", line)


def _span(lines: list[bytes], node: Any) -> tuple[int, int]:
    """Return where a node starts and stops, in bytes from the start of the text."""

    def offset(line: int, column: int) -> int:
        return sum(len(each) + 1 for each in lines[: line - 1]) + column

    return offset(node.lineno, node.col_offset), offset(node.end_lineno, node.end_col_offset)


def _is_literal(node: ast.expr) -> bool:
    try:
        ast.literal_eval(node)
    except (ValueError, TypeError):
        return False
    return True


def _compiles_to(definition: Definition, code: CodeType) -> bool:
    """Whether this is the source of `code`. Defaults are no part of code, so any will do."""
    text = definition.written("_copy", lambda value: "None")
    if definition.needs_scope:
        text = f"def scope({', '.join(code.co_freevars)}):\n{text}"
    flags = code.co_flags & __future__.annotations.compiler_flag
    try:
        module = compile(text, "", "exec", flags, dont_inherit=True)
    except SyntaxError:
        return False
    return any(code_steps(each) == code_steps(code) for each in code_objects(module))
