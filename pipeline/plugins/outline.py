"""Outline all that a function can reach in memory.

An outline is a graph of plain data, so it can be sent to a process that holds a copy of the
function, and compared with that.
"""

import contextlib
import copyreg
import dataclasses
import hashlib
import inspect
import keyword
import re
import sys
from collections import Counter
from collections.abc import Callable
from types import CellType, FunctionType, ModuleType
from typing import Any, NamedTuple

from pipeline.plugins.definitions import source_digest
from subdiv.own.references import assigned_cells, code_steps, global_names, words_in

_ATOMS = (type(None), bool, int, float, complex, str, bytes)
#: A copy has other names, and its annotations are text. That counts only if the code has one of
#: the words by which it could look.
LABELS = {
    "__name__": {"__name__"},
    "__qualname__": {"__qualname__"},
    "__module__": {"__module__"},
    "__doc__": {"__doc__", "getdoc"},
    "__annotations__": {"__annotations__", "annotation", "get_annotations", "get_type_hints"},
}
#: Code that uses one of these may read a global variable whose name it has as a string.
_REFLECTIVE = {"eval", "exec", "globals"}
#: Where wrappers that pickle cannot take apart keep their functions.
_WRAPPED = ("__func__", "__wrapped__", "func", "fget", "fset", "fdel")
#: Tables of Python's own in a class, which decide what its instances do.
_CLASS_TABLES = ("__dataclass_fields__", "_member_map_", "_field_defaults")


class Access(NamedTuple):
    """The way from an object to one of its parts."""

    #: "attribute", "field" (of an instance), "variable" (global), "cell", "item", or "inner" for a
    #: part that no statement can assign.
    kind: str
    key: Any

    @property
    def can_be_assigned(self) -> bool:
        if self.kind in ("cell", "item"):
            return True
        return self.kind != "inner" and self.key.isidentifier() and not keyword.iskeyword(self.key)


#: An object's summary, and its parts.
_Look = tuple[str, dict[Access, Any]]


class OutlineNode(NamedTuple):
    """One object."""

    #: The method of `Viewer` that took it apart.
    view: str
    summary: str
    #: The position of each part among the nodes.
    parts: dict[Access, int]
    #: Whether code could tell it from an equal object.
    has_identity: bool


@dataclasses.dataclass(frozen=True)
class Outline:
    """The first node is the function. The user's modules that travel with it follow."""

    nodes: list[OutlineNode]
    modules: list[str]
    #: Every name and string in the user's code.
    words: frozenset[str]
    #: The variables of enclosing functions that it assigns.
    assigned: frozenset[str]
    #: A digest of each function's source, by its node.
    sources: dict[int, str]
    #: The variable of the copy's file into which a node was written, if any.
    variables: dict[int, str]


def outline(
    function: Any, modules: list[str], variables: dict[int, str], is_library: Callable[[Any], bool]
) -> tuple[Outline, list[Any]]:
    """The outline, and the object behind each of its nodes.

    Of a module, function or class that `is_library`, only the name counts. `variables` has the
    copy's name for each object that was written, the function included, by the object's id.
    """
    viewer = Viewer(frozenset(), frozenset())
    data: dict[int, tuple[Any, _Look]] = {}
    while True:  # more words reach more of a module, which may hold more words
        roots = [function, *map(sys.modules.get, modules)]
        nodes, objects = _walk(roots, viewer, is_library, data)
        functions = {i: objects[i] for i, node in enumerate(nodes) if node.view == "function"}
        codes = [each.__code__ for each in functions.values()]
        words = viewer.words.union(*map(words_in, codes))
        words |= {each for each in objects if type(each) is str and each.isidentifier()}
        assigned = viewer.assigned.union(*map(assigned_cells, codes))
        if (words, assigned) == (viewer.words, viewer.assigned):
            sources = {i: text for i, each in functions.items() if (text := source_digest(each))}
            written = {i: variables[id(x)] for i, x in enumerate(objects) if id(x) in variables}
            return Outline(nodes, modules, words, assigned, sources, written), objects
        viewer = Viewer(words, assigned)


def _walk(
    roots: list[Any],
    viewer: "Viewer",
    is_library: Callable[[Any], bool],
    data: dict[int, tuple[Any, _Look]],
) -> tuple[list[OutlineNode], list[Any]]:
    """`data` keeps the looks that no word can change, by id, as tables may be large."""
    objects, nodes = list(roots), []
    positions = {id(root): position for position, root in enumerate(roots)}
    for value in objects:  # which grows
        view = _view_of(value, is_library)
        look = data[id(value)][1] if id(value) in data else getattr(viewer, view)(value)
        if view in ("atom", "container", "members", "pickled"):
            data[id(value)] = value, look
        summary, parts = look
        for part in parts.values():
            if positions.setdefault(id(part), len(objects)) == len(objects):
                objects.append(part)
        links = {step: positions[id(part)] for step, part in parts.items()}
        is_hashed_by_value = type(value).__hash__ not in (None, object.__hash__)
        has_identity = view not in ("atom", "named", "opaque") and not is_hashed_by_value
        nodes.append(OutlineNode(view, summary, links, has_identity))
    return nodes, objects


def _view_of(value: Any, is_library: Callable[[Any], bool]) -> str:
    if type(value) in _ATOMS:
        return "atom"
    if type(value) in (list, tuple, dict):
        return "container"
    if type(value) in (set, frozenset):
        return "members"
    if isinstance(value, CellType):
        return "cell"
    if is_library(value):
        return "named"
    if isinstance(value, ModuleType):
        return "module"
    if isinstance(value, type):
        return "kind"
    if isinstance(value, FunctionType):
        is_from_dataclass = value.__code__.co_qualname.startswith("__create_fn__")
        return "wrapper" if is_from_dataclass or is_library(value.__globals__) else "function"
    if is_jitted(value):
        return "jitted"
    if isinstance(value, dataclasses.Field):
        return "field"
    if reduced(value) is None:
        return "opaque"
    return "pickled" if is_library(type(value)) else "instance"


@dataclasses.dataclass(frozen=True)
class Viewer:
    """Each public method gives the summary and the parts of one sort of object."""

    words: frozenset[str]
    assigned: frozenset[str]

    def atom(self, value: Any) -> _Look:
        return _digest(value), {}

    def named(self, value: Any) -> _Look:
        names = [getattr(value, key, None) for key in ("__module__", "__qualname__", "__name__")]
        return _digest([type(value), *names]), {}

    def container(self, value: Any) -> _Look:
        """Numbers and strings go into the summary, so that a long list is one node."""
        items = value.items() if type(value) is dict else enumerate(value)
        parts: dict[Access, Any] = {}
        flat: list[Any] = [type(value)]
        for position, (key, item) in enumerate(items):
            if type(value) is dict and _is_plain(key):
                flat.append(key)
            elif type(value) is dict:
                parts[Access("inner", f"key {position}")] = key
            if _is_plain(item):
                flat.append(item)
            else:
                flat.append(...)
                can_assign = type(value) is not tuple and type(key) in (int, str)
                parts[Access("item", key) if can_assign else Access("inner", position)] = item
        return _digest(flat), parts

    def members(self, value: Any) -> _Look:
        """A set has no order, so members are paired by their contents, where those differ."""
        texts = [(_text(_contents(member)), member) for member in value]
        counts = Counter(text for text, _ in texts)
        found = {
            text: member if counts[text] == 1 else type(member)
            for text, member in texts
            if not _is_plain(member)
        }
        parts = {Access("inner", text): found[text] for text in sorted(found)}
        return _digest([type(value), sorted(counts.items())]), parts

    def cell(self, value: CellType) -> _Look:
        return "cell", {}

    def module(self, value: ModuleType) -> _Look:
        names = sorted(filter(_is_variable, self.words & set(vars(value))))
        return "module", {Access("attribute", name): vars(value)[name] for name in names}

    def kind(self, value: type) -> _Look:
        parts: dict[Access, Any] = {Access("inner", "bases"): (type(value), *value.__bases__)}
        for name, item in vars(value).items():
            is_method = isinstance(item, FunctionType | classmethod | staticmethod | property)
            counts = is_method or name in _CLASS_TABLES or not _is_special(name)
            if counts and name not in ("_abc_impl", "__annotate_func__"):
                parts[Access("attribute", name)] = item
        subclasses: list[type] = []
        if "__subclasses__" in self.words:
            subclasses = type.__subclasses__(value)
        return _digest([value.__name__, *subclasses]), parts | self._labels(value)

    def wrapper(self, value: FunctionType) -> _Look:
        """A function that a library made, perhaps around one of the user's."""
        code = value.__code__
        parts = {Access("attribute", name): item for name, item in vars(value).items()}
        for name in "__defaults__", "__kwdefaults__":
            parts[Access("attribute", name)] = getattr(value, name)
        for position, cell in enumerate(value.__closure__ or ()):
            if code.co_freevars[position] in self.assigned:
                parts[Access("inner", position)] = cell
            with contextlib.suppress(ValueError):  # not assigned yet
                parts[Access("cell", position)] = cell.cell_contents
        return _digest(code.co_varnames), parts | self._labels(value)

    def function(self, value: FunctionType) -> _Look:
        code, namespace = value.__code__, value.__globals__
        names = list(global_names(code))
        if _REFLECTIVE.intersection(names):
            names += sorted(self.words & set(namespace))
        parts = {
            Access("variable", name): namespace.get(name, Undefined)
            for name in names
            if _is_variable(name) or name == "__file__"
        }
        return _digest(code_steps(code)), parts | self.wrapper(value)[1]

    def jitted(self, value: Any) -> _Look:
        parts = {Access("inner", "function"): value.py_func}
        return _digest([fixed_signatures(value), sorted(map(repr, value.locals.items()))]), parts

    def field(self, value: Any) -> _Look:
        """A dataclass's field. Its `type` is an annotation."""
        names = ["default", "default_factory", "init", "compare", "kw_only"]
        if self.words >= {"fields", "type"}:
            names.append("type")
        parts = {Access("field", name): getattr(value, name) for name in names}
        return _digest((value.name, repr(value._field_type))), parts

    def opaque(self, value: Any) -> _Look:
        """Pickle cannot look into it. A lock in a module is as good as the module's new one."""
        names = [name for name in _WRAPPED if inspect.getattr_static(value, name, None)]
        return type(value).__name__, {Access("inner", name): getattr(value, name) for name in names}

    def pickled(self, value: Any) -> _Look:
        pieces = reduced(value) or ()
        parts = {Access("inner", position): piece for position, piece in enumerate(pieces)}
        return type(value).__name__, parts

    def instance(self, value: Any) -> _Look:
        """Of a user's class. A base's recipe for pickle may forget her attributes."""
        summary, parts = self.pickled(value)
        has_own_recipe = type(value).__getstate__ is not object.__getstate__
        if hasattr(value, "__dict__") and not has_own_recipe:
            fields = {name: item for name, item in vars(value).items() if not _is_special(name)}
            if parts.get(Access("inner", 2)) is vars(value) or not hasattr(value, "__slots__"):
                parts.pop(Access("inner", 2), None)
            parts |= {Access("field", name): item for name, item in fields.items()}
        return summary, parts

    def _labels(self, value: Any) -> dict[Access, Any]:
        names = [name for name, words in LABELS.items() if words & self.words]
        return {Access("attribute", name): getattr(value, name) for name in names}


class Undefined:
    """The value of a global variable that has none, such as the name of a built-in."""


def reduced(value: Any) -> tuple[Any, ...] | None:
    """Pickle's recipe: a callable, its arguments, a state, items to append and pairs to set."""
    try:
        reduce = copyreg.dispatch_table.get(type(value))
        pieces: Any = reduce(value) if reduce else value.__reduce_ex__(2)
        build, arguments, state, items, pairs = (*pieces, None, None, None)[:5]
    except Exception:
        return None
    if not callable(build):
        return None
    items = None if items is None else list(items)
    pairs = None if pairs is None else dict(pairs)
    return build, arguments, state, items, pairs


def is_jitted(value: Any) -> bool:
    """Whether `numba.jit` made it. This does not load numba."""
    return hasattr(type(value), "disable_compile") and hasattr(value, "py_func")


def fixed_signatures(jitted: Any) -> list[str]:
    """The signatures given to `numba.jit`. They convert numbers, and so change results."""
    given = [] if jitted._can_compile else jitted.nopython_signatures
    return [f"{each.return_type!r}({', '.join(map(repr, each.args))})" for each in given]


def _contents(value: Any, depth: int = 4) -> Any:
    """Plain data that an object and its copy have in common, down to some depth."""
    if _is_plain(value) or isinstance(value, type):
        return value
    if depth == 0:
        return None
    if isinstance(value, FunctionType):
        return source_digest(value)
    if type(value) in (set, frozenset):
        return sorted(_text(_contents(member, depth - 1)) for member in value)
    if type(value) is dict:
        items = [*value, *value.values()]
    elif type(value) in (list, tuple):
        items = list(value)
    else:
        items = list(reduced(value) or ())[1:]
    return [type(value), *(_contents(item, depth - 1) for item in items)]


def _is_plain(value: Any) -> bool:
    """Whether it is data that nothing can change, and whose identity is of no account."""
    return type(value) in _ATOMS or (type(value) is tuple and all(map(_is_plain, value)))


def _is_variable(name: str) -> bool:
    return name.isidentifier() and not _is_special(name)


def _is_special(name: Any) -> bool:
    """Whether Python or a library keeps its own records under this name, as `__slotnames__`."""
    return not isinstance(name, str) or bool(re.fullmatch(r"_.*_", name))


def _digest(value: Any) -> str:
    return hashlib.sha256(_text(value).encode(errors="backslashreplace")).hexdigest()[:32]


def _text(value: Any) -> str:
    """The same in every process. Of any object but plain data it has only a name."""
    kind = type(value)
    if kind is int:
        return hex(value)  # which has no limit on digits
    if kind is bytes:
        return hashlib.sha256(value).hexdigest()
    if kind in _ATOMS or kind is slice:
        return repr(value)
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_text, value))}]"
    if isinstance(value, set | frozenset):
        return f"{kind.__name__}({','.join(sorted(map(_text, value)))})"
    return value.__name__ if isinstance(value, type) else kind.__name__
