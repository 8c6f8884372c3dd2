"""Copy a user's function with the helpers and constants that it needs, as text that stands alone.

`from_source` starts from the text of her files, as a run stores it, and `from_function` from a
function in memory. The result is for a referee to read and to run on the standard library alone.
Code that might behave otherwise there raises `NotPortable`, and the caller then does without it and
says so.

`pipeline.plugins.writer` also copies functions out of memory. It takes on any object, at the price
of text that is hard to read and may need any package.
"""

import ast
import builtins
import inspect
import re
import sys
import textwrap
from collections import Counter
from collections.abc import Callable, Mapping
from fractions import Fraction
from types import ModuleType
from typing import Any, NamedTuple

from subdiv.referee.claims import OwnSource
from subdiv.referee.excerpts import (
    NotPortable,
    Statement,
    bound_by,
    globals_read,
    merged_imports,
    names_in,
    plain_function,
    require_standard,
    root_of,
    single_imports,
    statements_of,
)

FRACTION_IMPORT = "from fractions import Fraction"
#: Code that uses one of these may depend on something that it does not name.
_REFLECTIVE = {"eval", "exec", "globals", "open", "__import__", "__file__"}


class OwnCode(NamedTuple):
    """A user's function, as text that needs only the standard library."""

    #: The function's name in `text`.
    function: str
    text: str


def literal(value: Any, whole: str = "{}") -> str:
    """Write a constant as Python. `whole` is the pattern for an int, outside any dict.

    >>> literal({"alpha": [Fraction(1, 2), (3,)]})
    "{'alpha': [Fraction(1, 2), (3,)]}"
    """
    kind = type(value)
    if kind is int:
        return whole.format(value)
    if kind in (bool, str, bytes, range, Fraction, type(None)):
        return repr(value)
    if kind is float:
        return f"float('{value}')"
    if kind is dict:
        pairs = [f"{literal(key)}: {literal(item)}" for key, item in value.items()]
        return "{" + ", ".join(pairs) + "}"
    if kind not in (list, tuple, set, frozenset):
        raise NotPortable(f"uses an object of the class {kind.__name__}")
    items = ", ".join(literal(item, whole) for item in value)
    if kind is tuple:
        return f"({items},)" if len(value) == 1 else f"({items})"
    return f"[{items}]" if kind is list else f"{kind.__name__}([{items}])"


def from_source(source: OwnSource) -> OwnCode:
    """Copy the statements on which a function depends, from its file and those that it imports."""
    imports, texts = _excerpt(source.text, {source.function}, source.modules)
    return _checked(source.function, imports, _with_own_names(texts))


def _excerpt(
    text: str, wanted: set[str], modules: Mapping[str, str]
) -> tuple[list[str], list[str]]:
    """Return the imports and the statements that these names of a file need.

    What the file takes from one of the user's `modules`, by `from module import name`, is copied
    in ahead of its own statements.
    """
    statements = [each for each in statements_of(text) if not _is_left_out(each.node)]
    excerpt, needed = _needed_statements(
        [each for each in statements if not each.is_import], wanted
    )

    imports: list[str] = []
    borrowed: dict[str, set[str]] = {}  # the names that are needed from each of her modules
    for statement in statements:
        if not statement.is_import:
            continue
        for name, package, line in single_imports(statement.node):
            if name not in needed and name != "*":
                continue
            if package in modules and line == f"from {package} import {name}" and name != "*":
                borrowed.setdefault(package, set()).add(name)
            else:
                require_standard(package)
                imports.append(line)

    for module, names in borrowed.items():
        others = {name: source for name, source in modules.items() if name != module}
        its_imports, its_excerpt = _excerpt(modules[module], names, others)
        _refuse_clashes("\n".join(excerpt), "\n".join(its_excerpt), names)
        imports += its_imports
        excerpt = its_excerpt + excerpt
    return imports, excerpt


def _needed_statements(statements: list[Statement], wanted: set[str]) -> tuple[list[str], set[str]]:
    """Return the texts of the statements that can affect these names, and all names they read."""
    texts = [_portable_text(each) for each in statements]
    functions = {each.node.name for each in statements if isinstance(each.node, ast.FunctionDef)}
    variables = {name for each in statements for name in bound_by(each.node)} - functions
    needed = set(wanted)
    kept: set[int] = set()
    while True:
        added = [
            at
            for at, statement in enumerate(statements)
            if at not in kept and _may_change(statement.node, needed, functions, variables)
        ]
        if not added:
            return [texts[at] for at in sorted(kept)], needed
        for at in added:
            kept.add(at)
            needed |= globals_read(texts[at])


def _refuse_clashes(importer: str, imported: str, borrowed: set[str]) -> None:
    """Refuse two files' code that would mean something else once it shares one namespace."""
    clashes = set(bound_by(ast.parse(imported))) & (names_in(importer) - borrowed)
    clashes |= set(bound_by(ast.parse(importer))) & names_in(imported)
    if clashes:
        raise NotPortable(f"uses the name {min(clashes)} in two of its files")


def from_function(function: Callable[..., Any]) -> OwnCode:
    """Copy a function in memory, with the present values of its global and enclosed variables."""
    imports: list[str] = []
    constants: list[str] = []
    functions: list[str] = []
    known: dict[str, Any] = {}

    def add(name: str, value: Any) -> None:
        """Define the variable `name`, after all that its value needs."""
        if name in known:
            if known[name] is not value:
                raise NotPortable(f"uses two things that are named {name}")
            return
        known[name] = value
        if line := _import_of(name, value):
            imports.append(line)
        elif not inspect.isfunction(value):
            constants.append(f"{name} = {literal(value)}")
        elif name != value.__name__:
            add(value.__name__, value)
            functions.append(f"{name} = {value.__name__}")
        else:
            text = _text_of(value)
            variables = {**value.__globals__, **inspect.getclosurevars(value).nonlocals}
            for used in sorted(globals_read(text) & variables.keys()):
                add(used, variables[used])
            functions.append(text)

    add(function.__name__, function)
    if constants:
        functions.insert(0, "\n".join(constants))
    if any("Fraction(" in text for text in functions):
        imports.append(FRACTION_IMPORT)
    return _checked(function.__name__, imports, functions)


def _text_of(function: Callable[..., Any]) -> str:
    """Return a function's source, with its defaults as values if they name any variable."""
    try:
        (statement,) = statements_of(textwrap.dedent(inspect.getsource(function)))
    except (OSError, SyntaxError, ValueError):
        raise NotPortable("has no source that Python kept") from None
    node = statement.node
    if not isinstance(node, ast.FunctionDef) or hasattr(function, "__wrapped__"):
        raise NotPortable(f"uses {function.__name__}, which is no plain def")
    text = plain_function(statement, node.decorator_list)
    defaults = [each for each in (*node.args.defaults, *node.args.kw_defaults) if each]
    if any(globals_read(ast.unparse(each)) - {"Fraction"} for each in defaults):
        (bare,) = ast.parse(text).body
        assert isinstance(bare, ast.FunctionDef)
        keywords = function.__kwdefaults__ or {}
        bare.args.defaults = [ast.Name(literal(each)) for each in function.__defaults__ or ()]
        bare.args.kw_defaults = [
            ast.Name(literal(keywords[each.arg])) if each.arg in keywords else None
            for each in bare.args.kwonlyargs
        ]
        return ast.unparse(bare)
    return text


def _import_of(name: str, value: Any) -> str | None:
    """Return the import of a module, or of a standard function or class. None for all else."""
    if isinstance(value, ModuleType):
        require_standard(value.__name__.partition(".")[0])
        original = value.__name__
        line = f"import {original}"
    else:
        module = getattr(value, "__module__", None) or ""
        original = getattr(value, "__name__", "")
        is_standard = module.partition(".")[0] in sys.stdlib_module_names
        if not is_standard or getattr(sys.modules.get(module), original, None) is not value:
            return None
        line = f"from {module} import {original}"
    return line if name == original else f"{line} as {name}"


def _is_left_out(node: ast.stmt) -> bool:
    """Whether a statement runs only in a script, or only marks a function as a notion."""
    if isinstance(node, ast.Expr):
        return bool(re.match(r"_?subdiv\.notion\(", ast.unparse(node)))
    return isinstance(node, ast.If) and "__name__ == '__main__'" in ast.unparse(node.test)


def _portable_text(statement: Statement) -> str:
    """Return a statement's text, without `@subdiv.notion` and without its neighbours on a line."""
    node = statement.node
    if not isinstance(node, ast.FunctionDef):
        is_alone = node.col_offset == 0 and ";" not in statement.lines[statement.span[-1]]
        return statement.text() if is_alone else ast.unparse(node)
    marks = []
    for decorator in node.decorator_list:
        dotted_name, _, _ = ast.unparse(decorator).partition("(")
        if dotted_name.split(".")[-1] == "notion":
            marks.append(decorator)
    return plain_function(statement, marks)


def _may_change(node: ast.stmt, needed: set[str], functions: set[str], variables: set[str]) -> bool:
    """Whether a statement sets a needed name, or makes a call that may change a needed variable.

    `functions` and `variables` are the names that the file defines.
    """
    if needed.intersection(bound_by(node)):
        return True
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        return False
    needed_variables = needed & variables
    for part in ast.walk(node):
        if isinstance(part, ast.Call) and root_of(part) in needed_variables:  # x = TABLE.pop()
            return True
        if isinstance(part, ast.Expr) and isinstance(part.value, ast.Call):  # made for its effect
            called = root_of(part.value)
            if called in needed or called in functions:  # fill_table()
                return True
            arguments = set(map(root_of, part.value.args))
            if called != "print" and arguments & needed_variables:  # insort(TABLE, 1)
                return True
    return False


def _with_own_names(texts: list[str]) -> list[str]:
    """Undo, where that is safe, what `pipeline.plugins.writer` adds and a reader would trip over.

    >>> _with_own_names(["def f_copy_2(): pass", "f = f_copy_2", "f.__name__ = 'f'"])
    ['def f(): pass']
    """
    texts = [text for text in texts if not re.fullmatch(r"(\w+)\.__name__ = '\1'", text)]
    texts = [re.sub(r"(Fraction)\(\*\((-?\d+, \d+), \)\)", r"\1(\2)", text) for text in texts]
    tree = ast.parse("\n".join(texts))
    arguments = {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)}
    bound = Counter(bound_by(tree))
    aliases = [re.fullmatch(r"(\w+) = (\w+_copy_\d+)", text) for text in texts]
    for alias in filter(None, aliases):
        name, numbered = alias.groups()
        if alias.string in texts and bound[name] == 1 and name not in arguments:
            texts.remove(alias.string)
            texts = [re.sub(rf"\b{numbered}\b", name, text) for text in texts]
    return texts


def _checked(function: str, imports: list[str], texts: list[str]) -> OwnCode:
    """Join the pieces, and raise `NotPortable` unless they define all that they use."""
    text = "\n\n\n".join(filter(None, [merged_imports(imports), *texts]))
    tree = ast.parse(text)
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for imported in single_imports(node):
                require_standard(imported.package)
    read = globals_read(text)
    defined = set(bound_by(tree))
    if reflective := sorted((read & _REFLECTIVE) - defined):
        raise NotPortable(f"uses {reflective[0]}")
    missing = sorted({function, *read} - defined - set(vars(builtins)))
    if missing and "*" not in defined:
        raise NotPortable(f"uses {missing[0]}, whose definition was not found")
    return OwnCode(function, text)
