"""Describe all that a function can reach in memory, as plain data.

The description, an *outline*, is a graph with a node for each object. A node has a *summary* of
what the object is by itself, and edges to its *parts*. A function's summary is a digest of its
code, and its parts are its global variables, defaults and closure. A list's summary covers its
numbers and strings, and its parts are its other items. The outline is sent to a process that holds
a copy of the function, where comparison.py walks the two side by side.

A difference that the outline leaves out goes unnoticed, and the sweep then runs something other
than what the user gave. One that it includes needlessly may refuse a good function. Two rules keep
it small:

- What is installed is taken on trust, and only its name counts.
- Of a module of the user's, only those variables count whose names occur somewhere in her code.

An outline is never stored. But each difference adds a line to the copied file, so outlining more or
less can change the digest of a stored function.

To cover a new sort of object, add a method to `Viewer`, and choose it in `_view_of`.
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
#: Attributes in which a copy usually differs: it has other names, and its annotations are text.
#: Each is compared only if the user's code has one of the words by which it could read it.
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
#: The views that do not depend on the words in the user's code.
_DATA_VIEWS = ("atom", "container", "members", "pickled")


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


class Contents(NamedTuple):
    """An object, taken apart."""

    #: Text that is the same for the object and a true copy of it.
    summary: str
    parts: dict[Access, Any]


class Recipe(NamedTuple):
    """How pickle would rebuild an object: what `__reduce__` returns."""

    build: Callable[..., Any]
    arguments: tuple[Any, ...]
    #: The rest may each be None: its attributes, the items to append and the keys to set.
    state: Any
    items: list[Any] | None
    pairs: dict[Any, Any] | None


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
    """The graph. Node 0 is the function, and the next nodes are `modules`, in order."""

    nodes: list[OutlineNode]
    #: The user's modules that travel with the function.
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
    """Return the outline of a function, and the object behind each of its nodes.

    Of a module, function or class that `is_library`, only the name counts. `variables` has the
    copy's name for each object that was written, the function included, by the object's id.
    """
    roots = [function, *map(sys.modules.get, modules)]
    viewer = Viewer(frozenset(), frozenset())
    known_data: dict[int, tuple[Any, Contents]] = {}
    # More words reach more of a module, which may hold more words. Walk until none are added.
    while True:
        nodes, objects = _walk(roots, viewer, is_library, known_data)
        functions = {at: objects[at] for at, node in enumerate(nodes) if node.view == "function"}
        words, assigned = set(viewer.words), set(viewer.assigned)
        for reached in functions.values():
            words |= words_in(reached.__code__)
            assigned |= assigned_cells(reached.__code__)
        words |= {value for value in objects if type(value) is str and value.isidentifier()}
        if words == viewer.words and assigned == viewer.assigned:
            break
        viewer = Viewer(frozenset(words), frozenset(assigned))

    digests = {at: source_digest(reached) for at, reached in functions.items()}
    sources = {at: digest for at, digest in digests.items() if digest}
    written = {
        at: variables[id(value)] for at, value in enumerate(objects) if id(value) in variables
    }
    return Outline(nodes, modules, viewer.words, viewer.assigned, sources, written), objects


def _walk(
    roots: list[Any],
    viewer: "Viewer",
    is_library: Callable[[Any], bool],
    known_data: dict[int, tuple[Any, Contents]],
) -> tuple[list[OutlineNode], list[Any]]:
    """Search breadth first from the roots. Return a node for each object, and the objects.

    `known_data` keeps objects of `_DATA_VIEWS` with their contents from one walk to the next, by
    id, since a table may be large.
    """
    objects = list(roots)
    positions = {id(root): position for position, root in enumerate(roots)}
    nodes = []
    for value in objects:  # the list grows while we go through it
        view = _view_of(value, is_library)
        if id(value) in known_data:
            _, contents = known_data[id(value)]
        else:
            contents = viewer.take_apart(value, view)
        if view in _DATA_VIEWS:
            known_data[id(value)] = value, contents
        for part in contents.parts.values():
            if id(part) not in positions:
                positions[id(part)] = len(objects)
                objects.append(part)
        edges = {step: positions[id(part)] for step, part in contents.parts.items()}
        is_hashed_by_value = type(value).__hash__ not in (None, object.__hash__)
        has_identity = view not in ("atom", "named", "opaque") and not is_hashed_by_value
        nodes.append(OutlineNode(view, contents.summary, edges, has_identity))
    return nodes, objects


def _view_of(value: Any, is_library: Callable[[Any], bool]) -> str:
    """Name the method of `Viewer` that takes this object apart."""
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
        return "own_class"
    if isinstance(value, FunctionType):
        is_from_dataclass = value.__code__.co_qualname.startswith("__create_fn__")
        return "wrapper" if is_from_dataclass or is_library(value.__globals__) else "function"
    if is_jitted(value):
        return "jitted"
    if isinstance(value, dataclasses.Field):
        return "field"
    if recipe_of(value) is None:
        return "opaque"
    return "pickled" if is_library(type(value)) else "instance"


@dataclasses.dataclass(frozen=True)
class Viewer:
    """Takes objects apart. It has a method, a *view*, for each sort of object.

    The view is chosen for the original, and the copy is then taken apart with the same one.
    """

    #: As in `Outline`.
    words: frozenset[str]
    assigned: frozenset[str]

    def take_apart(self, value: Any, view: str) -> Contents:
        return getattr(self, view)(value)

    def atom(self, value: Any) -> Contents:
        return Contents(_digest(value), {})

    def named(self, value: Any) -> Contents:
        """A module, class or function of a library."""
        names = [getattr(value, key, None) for key in ("__module__", "__qualname__", "__name__")]
        return Contents(_digest([type(value), *names]), {})

    def container(self, value: Any) -> Contents:
        """A list, tuple or dict. Plain data goes into the summary, so a long list is one node."""
        is_dict = type(value) is dict
        items = value.items() if is_dict else enumerate(value)
        parts: dict[Access, Any] = {}
        plain: list[Any] = [type(value)]
        for position, (key, item) in enumerate(items):
            if is_dict and _is_plain(key):
                plain.append(key)
            elif is_dict:
                parts[Access("inner", f"key {position}")] = key
            if _is_plain(item):
                plain.append(item)
            else:
                plain.append(...)
                can_assign = type(value) is not tuple and type(key) in (int, str)
                step = Access("item", key) if can_assign else Access("inner", position)
                parts[step] = item
        return Contents(_digest(plain), parts)

    def members(self, value: Any) -> Contents:
        """A set. It has no order, so a member is paired with its copy by a sketch of its data.

        Members with the same sketch cannot be paired, and only their class is compared.
        """
        sketches = [(_text(_sketch(member)), member) for member in value]
        counts = Counter(sketch for sketch, _ in sketches)
        paired = {}
        for sketch, member in sketches:
            if not _is_plain(member):
                paired[sketch] = member if counts[sketch] == 1 else type(member)
        parts = {Access("inner", sketch): paired[sketch] for sketch in sorted(paired)}
        return Contents(_digest([type(value), sorted(counts.items())]), parts)

    def cell(self, value: CellType) -> Contents:
        """A variable under `nonlocal`. All that counts here is which functions share it."""
        return Contents("cell", {})

    def module(self, value: ModuleType) -> Contents:
        """A module of the user's, with the variables that her code mentions."""
        names = sorted(filter(_is_variable, self.words & set(vars(value))))
        return Contents("module", {Access("attribute", name): vars(value)[name] for name in names})

    def own_class(self, value: type) -> Contents:
        """A class of the user's, with its metaclass, bases, methods and attributes."""
        parts: dict[Access, Any] = {Access("inner", "bases"): (type(value), *value.__bases__)}
        for name, item in vars(value).items():
            is_method = isinstance(item, FunctionType | classmethod | staticmethod | property)
            matters = is_method or name in _CLASS_TABLES or not _is_special(name)
            if matters and name not in ("_abc_impl", "__annotate_func__"):  # Python's own caches
                parts[Access("attribute", name)] = item
        subclasses: list[type] = []
        if "__subclasses__" in self.words:
            subclasses = type.__subclasses__(value)
        return Contents(_digest([value.__name__, *subclasses]), parts | self._labels(value))

    def wrapper(self, value: FunctionType) -> Contents:
        """A function that a library made, perhaps around one of the user's. Its code is trusted."""
        code = value.__code__
        parts = {Access("attribute", name): item for name, item in vars(value).items()}
        for name in "__defaults__", "__kwdefaults__":
            parts[Access("attribute", name)] = getattr(value, name)
        for position, cell in enumerate(value.__closure__ or ()):
            if code.co_freevars[position] in self.assigned:
                parts[Access("inner", position)] = cell
            with contextlib.suppress(ValueError):  # not assigned yet
                parts[Access("cell", position)] = cell.cell_contents
        return Contents(_digest(code.co_varnames), parts | self._labels(value))

    def function(self, value: FunctionType) -> Contents:
        """A function of the user's: all that a `wrapper` has, its code and its global variables."""
        code, namespace = value.__code__, value.__globals__
        names = list(global_names(code))
        if _REFLECTIVE.intersection(names):
            names += sorted(self.words & set(namespace))
        parts = {
            Access("variable", name): namespace.get(name, Undefined)
            for name in names
            if _is_variable(name) or name == "__file__"
        }
        return Contents(_digest(code_steps(code)), parts | self.wrapper(value).parts)

    def jitted(self, value: Any) -> Contents:
        """A function under `numba.jit`, with the types that were fixed for it."""
        fixed_types = [fixed_signatures(value), sorted(map(repr, value.locals.items()))]
        return Contents(_digest(fixed_types), {Access("inner", "function"): value.py_func})

    def field(self, value: Any) -> Contents:
        """A dataclass's field. Its `type` is an annotation, and counts only if the code looks."""
        names = ["default", "default_factory", "init", "compare", "kw_only"]
        if self.words >= {"fields", "type"}:
            names.append("type")
        parts = {Access("field", name): getattr(value, name) for name in names}
        return Contents(_digest((value.name, repr(value._field_type))), parts)

    def opaque(self, value: Any) -> Contents:
        """An object that pickle cannot take apart, such as a lock. Any of its class will do."""
        names = [name for name in _WRAPPED if inspect.getattr_static(value, name, None)]
        parts = {Access("inner", name): getattr(value, name) for name in names}
        return Contents(type(value).__name__, parts)

    def pickled(self, value: Any) -> Contents:
        """An instance of a library's class, such as an array, by the pieces of its `Recipe`."""
        recipe = recipe_of(value)
        pieces = recipe._asdict() if recipe else {}
        parts = {Access("inner", name): piece for name, piece in pieces.items()}
        return Contents(type(value).__name__, parts)

    def instance(self, value: Any) -> Contents:
        """An instance of a user's class.

        Its attributes are taken one by one, so that each can be assigned, and because the recipe of
        a base class such as `defaultdict` may leave them out.
        """
        summary, parts = self.pickled(value)
        chooses_its_state = type(value).__getstate__ is not object.__getstate__
        if hasattr(value, "__dict__") and not chooses_its_state:
            state = Access("inner", "state")
            if parts.get(state) is vars(value) or not hasattr(value, "__slots__"):
                parts.pop(state, None)  # it holds nothing but those attributes
            for name, item in vars(value).items():
                if not _is_special(name):
                    parts[Access("field", name)] = item
        return Contents(summary, parts)

    def _labels(self, value: Any) -> dict[Access, Any]:
        names = [name for name, words in LABELS.items() if words & self.words]
        return {Access("attribute", name): getattr(value, name) for name in names}


class Undefined:
    """The value of a global variable that has none, such as the name of a built-in."""


def recipe_of(value: Any) -> Recipe | None:
    """Return how pickle would rebuild an object, or None if it could not."""
    try:
        reduce = copyreg.dispatch_table.get(type(value))
        pieces: list[Any] = list(reduce(value) if reduce else value.__reduce_ex__(2))
        pieces += [None, None, None]  # for those that are optional
        build, arguments, state, items, pairs = pieces[:5]
    except Exception:
        return None
    if not callable(build):  # the recipe is only the name of a global variable
        return None
    items = None if items is None else list(items)
    pairs = None if pairs is None else dict(pairs)
    return Recipe(build, arguments, state, items, pairs)


def is_jitted(value: Any) -> bool:
    """Whether `numba.jit` made it. This does not load numba."""
    return hasattr(type(value), "disable_compile") and hasattr(value, "py_func")


def fixed_signatures(jitted: Any) -> list[str]:
    """Return the signatures given to `numba.jit`. They convert numbers, and so change results."""
    given = [] if jitted._can_compile else jitted.nopython_signatures
    return [f"{each.return_type!r}({', '.join(map(repr, each.args))})" for each in given]


def _sketch(value: Any, depth: int = 4) -> Any:
    """Return plain data that an object and its copy have in common, down to some depth."""
    if _is_plain(value) or isinstance(value, type):
        return value
    if depth == 0:
        return None
    if isinstance(value, FunctionType):
        return source_digest(value)
    if type(value) in (set, frozenset):
        return sorted(_text(_sketch(member, depth - 1)) for member in value)
    if type(value) is dict:
        items = [*value, *value.values()]
    elif type(value) in (list, tuple):
        items = list(value)
    else:
        recipe = recipe_of(value)
        items = [recipe.arguments, recipe.state, recipe.items, recipe.pairs] if recipe else []
    return [type(value), *(_sketch(item, depth - 1) for item in items)]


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
    """Return text that is the same in every process. What is not plain data gives only a name."""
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
