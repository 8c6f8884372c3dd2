"""A user's function with the helpers and constants that it needs, as text that stands alone."""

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
    #: The function's name in `text`.
    function: str
    text: str


def literal(value: Any, whole: str = "{}") -> str:
    """Python for a constant. `whole` is the pattern for an int.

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
        return "{" + ", ".join(f"{literal(k)}: {literal(v)}" for k, v in value.items()) + "}"
    if kind not in (list, tuple, set, frozenset):
        raise NotPortable(f"uses an object of the class {kind.__name__}")
    items = ", ".join(literal(item, whole) for item in value)
    if kind is tuple:
        return f"({items},)" if len(value) == 1 else f"({items})"
    return f"[{items}]" if kind is list else f"{kind.__name__}([{items}])"


def from_source(source: OwnSource) -> OwnCode:
    """The statements on which a function depends, from its file and those that it imports."""
    imports, texts = _excerpt(source.text, {source.function}, source.modules)
    return _checked(source.function, imports, _with_own_names(texts))


def _excerpt(
    text: str, wanted: set[str], modules: Mapping[str, str]
) -> tuple[list[str], list[str]]:
    """The imports and the statements that these names of a file need."""
    statements = [each for each in statements_of(text) if not _is_left_out(each.node)]
    texts = [_portable_text(each) for each in statements]
    functions = {each.node.name for each in statements if isinstance(each.node, ast.FunctionDef)}
    assigning = [each for each in statements if not each.is_import]
    variables = {name for each in assigning for name in bound_by(each.node)} - functions
    needed, kept = set(wanted), set[int]()
    while more := {
        at
        for at, each in enumerate(statements)
        if at not in kept
        and not each.is_import
        and _may_change(each.node, needed, functions, variables)
    }:
        kept |= more
        needed = needed.union(*(globals_read(texts[at]) for at in more))

    imports: list[str] = []
    borrowed: dict[str, set[str]] = {}
    for statement in filter(lambda each: each.is_import, statements):
        for name, package, line in single_imports(statement.node):
            if name not in needed and name != "*":
                continue
            if package in modules and line == f"from {package} import {name}" and name != "*":
                borrowed.setdefault(package, set()).add(name)
            else:
                require_standard(package)
                imports.append(line)
    excerpt = [texts[at] for at in sorted(kept)]
    for module, names in borrowed.items():
        others = {name: each for name, each in modules.items() if name != module}
        its_imports, its_texts = _excerpt(modules[module], names, others)
        ours, theirs = "\n".join(excerpt), "\n".join(its_texts)
        clashes = set(bound_by(ast.parse(theirs))) & (names_in(ours) - names)
        clashes |= set(bound_by(ast.parse(ours))) & names_in(theirs)
        if clashes:
            raise NotPortable(f"uses the name {min(clashes)} in two of its files")
        imports, excerpt = [*imports, *its_imports], [*its_texts, *excerpt]
    return imports, excerpt


def from_function(function: Callable[..., Any]) -> OwnCode:
    """A function in memory, with the values that its global and enclosed variables have now."""
    imports: list[str] = []
    constants: list[str] = []
    functions: list[str] = []
    known: dict[str, Any] = {}

    def add(name: str, value: Any) -> None:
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
    """Its defaults are written as the values that they have, since their names may be gone."""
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
    """The line that imports a module, or a function or class of the standard library."""
    if isinstance(value, ModuleType):
        require_standard(value.__name__.partition(".")[0])
        line, original = f"import {value.__name__}", value.__name__
    else:
        module, original = getattr(value, "__module__", None) or "", getattr(value, "__name__", "")
        is_standard = module.partition(".")[0] in sys.stdlib_module_names
        if not is_standard or getattr(sys.modules.get(module), original, None) is not value:
            return None
        line = f"from {module} import {original}"
    return line if name == original else f"{line} as {name}"


def _is_left_out(node: ast.stmt) -> bool:
    """What runs only in a script, and a call that only marks a function as a notion."""
    if isinstance(node, ast.Expr):
        return bool(re.match(r"_?subdiv\.notion\(", ast.unparse(node)))
    return isinstance(node, ast.If) and "__name__ == '__main__'" in ast.unparse(node.test)


def _portable_text(statement: Statement) -> str:
    node = statement.node
    if not isinstance(node, ast.FunctionDef):
        is_alone = node.col_offset == 0 and ";" not in statement.lines[statement.span[-1]]
        return statement.text() if is_alone else ast.unparse(node)
    names = [ast.unparse(each).partition("(")[0] for each in node.decorator_list]
    marks = [
        each
        for each, name in zip(node.decorator_list, names, strict=True)
        if name.rpartition(".")[2] == "notion"
    ]
    return plain_function(statement, marks)


def _may_change(node: ast.stmt, needed: set[str], functions: set[str], variables: set[str]) -> bool:
    """Whether a statement sets a needed name, or makes a call that may fill one in."""
    if needed.intersection(bound_by(node)):
        return True
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        return False
    for part in ast.walk(node):
        if isinstance(part, ast.Call) and root_of(part) in needed & variables:
            return True
        if isinstance(part, ast.Expr) and isinstance(part.value, ast.Call):
            called, given = root_of(part.value), set(map(root_of, part.value.args))
            if called in needed | functions or (called != "print" and given & needed & variables):
                return True
    return False


def _with_own_names(texts: list[str]) -> list[str]:
    """Undo what copying a function out of memory adds, where that is safe.

    >>> _with_own_names(["def f_copy_2(): pass", "f = f_copy_2", "f.__name__ = 'f'"])
    ['def f(): pass']
    """
    texts = [text for text in texts if not re.fullmatch(r"(\w+)\.__name__ = '\1'", text)]
    texts = [re.sub(r"(Fraction)\(\*\((-?\d+, \d+), \)\)", r"\1(\2)", text) for text in texts]
    tree = ast.parse("\n".join(texts))
    arguments = {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)}
    bound = Counter(bound_by(tree))
    for alias in [re.fullmatch(r"(\w+) = (\w+_copy_\d+)", text) for text in texts]:
        if alias and alias[0] in texts and bound[alias[1]] == 1 and alias[1] not in arguments:
            texts.remove(alias[0])
            texts = [re.sub(rf"\b{alias[2]}\b", alias[1], text) for text in texts]
    return texts


def _checked(function: str, imports: list[str], texts: list[str]) -> OwnCode:
    text = "\n\n\n".join(filter(None, [merged_imports(imports), *texts]))
    tree = ast.parse(text)
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for _, package, _ in single_imports(node):
                require_standard(package)
    read, defined = globals_read(text), set(bound_by(tree))
    if reflective := sorted(read & _REFLECTIVE - defined):
        raise NotPortable(f"uses {reflective[0]}")
    missing = sorted({function, *read} - defined - set(vars(builtins)))
    if missing and "*" not in defined:
        raise NotPortable(f"uses {missing[0]}, whose definition was not found")
    return OwnCode(function, text)
