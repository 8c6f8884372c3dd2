"""Copy out of Python files just the definitions that some code needs, with their comments.

A referee should have to read only what her claim uses. Code is cut out of its file by lines, and
not rebuilt from the syntax tree, so it keeps its author's comments and layout. Nothing here runs
it.
"""

import ast
import copy
import symtable
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

_DEFINITIONS = ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef


class NotPortable(Exception):
    """Some code cannot run on the standard library alone. The message completes "it ..."."""


@dataclass(frozen=True)
class Statement:
    """A statement at the top of a file, or in a class."""

    node: ast.stmt
    #: All lines of its file.
    lines: tuple[str, ...]

    @property
    def span(self) -> range:
        """Its lines, from 0, with its decorators and the comments right above it."""
        decorators = getattr(self.node, "decorator_list", [])
        first = min(each.lineno for each in (self.node, *decorators)) - 1
        indent = " " * self.node.col_offset
        while first and self.lines[first - 1].startswith(f"{indent}#"):
            first -= 1
        return range(first, self.node.end_lineno or 0)

    def text(self, without: Iterable[int] = ()) -> str:
        """Return its text, leaving out the lines with these numbers."""
        left_out = set(without)
        return "\n".join(self.lines[at] for at in self.span if at not in left_out).rstrip()

    @property
    def is_import(self) -> bool:
        return isinstance(self.node, ast.Import | ast.ImportFrom)


class Import(NamedTuple):
    """One name that an import statement sets."""

    name: str
    #: The top-level package from which it comes.
    package: str
    #: A statement that imports this name alone.
    line: str


@lru_cache(maxsize=32)
def statements_of(text: str) -> tuple[Statement, ...]:
    """Return the top-level statements of a file. They are cached, so do not change their nodes."""
    lines = tuple(text.replace("\r\n", "\n").split("\n"))
    return tuple(Statement(node, lines) for node in ast.parse(text).body)


@lru_cache(maxsize=256)
def names_in(text: str) -> frozenset[str]:
    """Return the global names that some code reads, sets or defines."""
    return globals_read(text).union(bound_by(ast.parse(text)))


@lru_cache(maxsize=256)
def attributes_in(text: str) -> frozenset[str]:
    """Return the names that some code reads after a dot, and "*" if it calls `getattr`."""
    found = set()
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Attribute):
            found.add(node.attr)
        elif isinstance(node, ast.Call) and ast.unparse(node.func) == "getattr":
            found.add("*")
    return frozenset(found)


def bound_by(node: ast.AST) -> Iterator[str]:
    """Yield the global names that a statement sets, or whose contents it sets, as in `a[0] = 1`."""
    if isinstance(node, _DEFINITIONS):
        yield node.name
    elif isinstance(node, ast.alias):
        yield (node.asname or node.name).partition(".")[0]
    elif isinstance(getattr(node, "ctx", None), ast.Store | ast.Del) and root_of(node):
        yield root_of(node)
    elif not isinstance(node, ast.comprehension | ast.Lambda):
        for child in ast.iter_child_nodes(node):
            yield from bound_by(child)


def root_of(node: ast.AST) -> str:
    """Return the `a` of `a.b[c].d()`, or "" if the expression does not start with a name."""
    while isinstance(node, ast.Attribute | ast.Subscript | ast.Call):
        node = node.func if isinstance(node, ast.Call) else node.value
    return node.id if isinstance(node, ast.Name) else ""


@lru_cache(maxsize=256)
def globals_read(text: str) -> frozenset[str]:
    """Return the names that some code looks up in its file, and not among its local variables."""
    names = set()
    tables = [symtable.symtable(text, "check.py", "exec")]
    while tables:
        table = tables.pop()
        tables += table.get_children()
        for symbol in table.get_symbols():
            if symbol.is_global() and symbol.is_referenced():
                names.add(symbol.get_name())
    return frozenset(names)


def single_imports(node: ast.stmt) -> Iterator[Import]:
    """Split an import statement into the names that it sets."""
    assert isinstance(node, ast.Import | ast.ImportFrom)
    for alias in node.names:
        if isinstance(node, ast.Import):
            module = alias.name
            line = f"import {ast.unparse(alias)}"
        else:
            module = "." * node.level + (node.module or "")
            line = f"from {module} import {ast.unparse(alias)}"
        package = module.partition(".")[0] or module  # a relative import keeps its dots
        yield Import(next(bound_by(alias)), package, line)


def require_standard(package: str) -> None:
    if package not in sys.stdlib_module_names:
        raise NotPortable(f"needs {package}")


def merged_imports(lines: Iterable[str]) -> str:
    """Merge import statements into one line for each module.

    >>> print(merged_imports(["from a import c", "import z", "from a import b"]))
    import z
    from a import b, c
    """
    plain: list[str] = []
    by_module: dict[str, list[str]] = {}
    for line in sorted(set(lines)):
        if line.startswith("import "):
            plain.append(line)
        else:
            module, _, name = line.partition(" import ")
            by_module.setdefault(module, []).append(name)
    merged = [f"{module} import {', '.join(names)}" for module, names in by_module.items()]
    return "\n".join(plain + merged)


def needed_parts(files: Iterable[str], code: str, seen: str) -> tuple[list[str], list[str]]:
    """Return the imports and the definitions that `code` needs, from the texts of these files.

    A later file's definition takes the place of an earlier one of its name. A class keeps only the
    methods that are named in the result, in `code`, or in the further code `seen`.
    """
    imports: dict[str, str] = {}
    definitions: dict[str, Statement] = {}
    for text in files:
        for statement in statements_of(text):
            if isinstance(statement.node, _DEFINITIONS):
                definitions[statement.node.name] = statement
            elif statement.is_import:
                for imported in single_imports(statement.node):
                    if imported.package != "subdiv":  # the files' imports of each other
                        imports[imported.name] = imported.line

    # What is added may need more in turn. Repeat until nothing is added.
    texts: list[str] = []
    while True:
        names = {name for text in (*texts, code) for name in globals_read(text)}
        attributes = {name for text in (*texts, code, seen) for name in attributes_in(text)}
        wanted = [_pruned(each, attributes) for name, each in definitions.items() if name in names]
        if wanted == texts:
            return [line for name, line in imports.items() if name in names], texts
        texts = wanted


def _pruned(statement: Statement, attributes: set[str]) -> str:
    """Return a definition's text. A class loses the ordinary methods not among `attributes`."""
    if not isinstance(statement.node, ast.ClassDef) or "*" in attributes:
        return statement.text()
    unused: list[int] = []
    for node in statement.node.body:
        if not isinstance(node, ast.FunctionDef) or node.name.startswith("__"):
            continue
        if node.name not in attributes:
            span = Statement(node, statement.lines).span
            unused += range(span.start - 1, span.stop)  # with the blank line above
    return statement.text(without=unused)


def plain_function(statement: Statement, decorators: Iterable[ast.expr]) -> str:
    """Return a function's text without these decorators, and without annotations in its signature.

    Both would need subdiv, or whatever else the function's file imports for them.
    """
    node = statement.node
    assert isinstance(node, ast.FunctionDef)
    lines = dict(zip(statement.span, statement.text().split("\n"), strict=True))  # by number
    for decorator in decorators:
        for at in range(decorator.lineno - 1, decorator.end_lineno or 0):
            del lines[at]

    parameters = [each for each in ast.walk(node.args) if isinstance(each, ast.arg)]
    if node.returns or any(parameter.annotation for parameter in parameters):
        first = node.body[0]
        if statement.lines[first.lineno - 1][: first.col_offset].strip():
            # The body shares a line with the signature, so the lines are written anew.
            signature_stop = node.end_lineno or 0
            body = "".join(f"\n    {ast.unparse(each)}" for each in node.body)
        else:
            signature_stop = Statement(first, statement.lines).span.start
            body = ""
        lines = {at: line for at, line in lines.items() if not node.lineno <= at < signature_stop}
        arguments = copy.deepcopy(node.args)
        for parameter in ast.walk(arguments):
            if isinstance(parameter, ast.arg):
                parameter.annotation = None
        lines[node.lineno - 1] = f"def {node.name}({ast.unparse(arguments)}):{body}"
    return "\n".join(lines.values())
