"""Copy out of Python files just the definitions that some code needs, with their comments."""

import ast
import symtable
import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

_DEFINITIONS = ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef


class NotPortable(Exception):
    """Some code cannot run on the standard library alone. The message completes "it ..."."""


@dataclass(frozen=True)
class Statement:
    """A statement at the top of a file, or in a class."""

    node: ast.stmt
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
        left_out = set(without)
        return "\n".join(self.lines[at] for at in self.span if at not in left_out).rstrip()

    @property
    def is_import(self) -> bool:
        return isinstance(self.node, ast.Import | ast.ImportFrom)


def statements_of(text: str) -> list[Statement]:
    lines = tuple(text.replace("\r\n", "\n").split("\n"))
    return [Statement(node, lines) for node in ast.parse(text).body]


def names_in(text: str) -> set[str]:
    """The names of its file that some code reads, sets or defines."""
    return globals_read(text) | set(bound_by(ast.parse(text)))


def attributes_in(text: str) -> set[str]:
    """What some code reads after a dot, or might by `getattr`."""
    found = set()
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Attribute):
            found.add(node.attr)
        elif isinstance(node, ast.Call) and ast.unparse(node.func) == "getattr":
            found |= {"*"}
    return found


def bound_by(node: ast.AST) -> Iterator[str]:
    """The names of a file that a statement sets, or whose contents it sets."""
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
    """The `a` of `a.b[c].d()`, or nothing."""
    while isinstance(node, ast.Attribute | ast.Subscript | ast.Call):
        node = node.func if isinstance(node, ast.Call) else node.value
    return node.id if isinstance(node, ast.Name) else ""


def globals_read(text: str) -> set[str]:
    """The names that some code looks up in its file, as opposed to its local variables."""
    names, tables = set(), [symtable.symtable(text, "check.py", "exec")]
    while tables:
        table = tables.pop()
        tables += table.get_children()
        for symbol in table.get_symbols():
            if symbol.is_global() and symbol.is_referenced():
                names.add(symbol.get_name())
    return names


def single_imports(node: ast.stmt) -> Iterator[tuple[str, str, str]]:
    """For each name that an import sets: the name, its package, and a line that imports it."""
    assert isinstance(node, ast.Import | ast.ImportFrom)
    for alias in node.names:
        if isinstance(node, ast.Import):
            module, line = alias.name, f"import {ast.unparse(alias)}"
        else:
            module = "." * node.level + (node.module or "")
            line = f"from {module} import {ast.unparse(alias)}"
        yield next(bound_by(alias)), module.partition(".")[0] or module, line


def require_standard(package: str) -> None:
    if package not in sys.stdlib_module_names:
        raise NotPortable(f"needs {package}")


def merged_imports(lines: Iterable[str]) -> str:
    """One line for each module.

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
    return "\n".join([*plain, *(f"{m} import {', '.join(n)}" for m, n in by_module.items())])


def needed_parts(files: Mapping[str, str], code: str, seen: str) -> tuple[list[str], list[str]]:
    """The imports and the definitions from these files that `code` needs.

    A later file's definition takes the place of an earlier one of its name. A class keeps only the
    methods that are named in the result, in `code`, or in the further code `seen`.
    """
    imports: dict[str, str] = {}
    definitions: dict[str, Statement] = {}
    for statement in (each for text in files.values() for each in statements_of(text)):
        if statement.is_import:
            found = single_imports(statement.node)
            imports |= {name: line for name, package, line in found if package != "subdiv"}
        elif isinstance(statement.node, _DEFINITIONS):
            definitions[statement.node.name] = statement
    texts: list[str] = []
    while True:
        everything = "\n".join([*texts, code])
        names, attributes = globals_read(everything), attributes_in(f"{everything}\n{seen}")
        wanted = [_pruned(each, attributes) for name, each in definitions.items() if name in names]
        if wanted == texts:
            return [line for name, line in imports.items() if name in names], texts
        texts = wanted


def _pruned(statement: Statement, attributes: set[str]) -> str:
    if not isinstance(statement.node, ast.ClassDef) or "*" in attributes:
        return statement.text()
    unused: list[int] = []
    for node in statement.node.body:
        is_named = isinstance(node, ast.FunctionDef) and not node.name.startswith("__")
        if is_named and next(bound_by(node)) not in attributes:
            span = Statement(node, statement.lines).span
            unused += range(span.start - 1, span.stop)  # with the blank line above
    return statement.text(unused)


def plain_function(statement: Statement, marks: Iterable[ast.expr]) -> str:
    """A function's text without these decorators, and without annotations in its signature."""
    node = statement.node
    assert isinstance(node, ast.FunctionDef)
    lines = dict(zip(statement.span, statement.text().split("\n"), strict=True))
    for mark in marks:
        for at in range(mark.lineno - 1, mark.end_lineno or 0):
            del lines[at]
    arguments = [each for each in ast.walk(node.args) if isinstance(each, ast.arg)]
    if node.returns or any(each.annotation for each in arguments):
        for each in arguments:
            each.annotation = None
        body = Statement(node.body[0], statement.lines).span.start
        if not statement.lines[node.body[0].lineno - 1][: node.body[0].col_offset].strip():
            lines = {at: line for at, line in lines.items() if not node.lineno <= at < body}
            lines[node.lineno - 1] = f"def {node.name}({ast.unparse(node.args)}):"
    return "\n".join(lines.values())
