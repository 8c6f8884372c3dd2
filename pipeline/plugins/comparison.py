"""Find where a copy of a function differs from the original, and what assignment would mend that.

The original's outline and the copy are walked side by side. They agree if each object has the same
summary and the same parts as its counterpart, and if what can be changed in place is shared in the
same way.
"""

import contextlib
import functools
import importlib
import sys
from collections import deque
from collections.abc import Iterator
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

from pipeline.plugins.definitions import source_digest
from pipeline.plugins.outline import LABELS, Access, Outline, Undefined, Viewer


class Place(NamedTuple):
    """An expression for an object of the copy, within a module. "" is the copy's own file."""

    module: str
    expression: str

    def __str__(self) -> str:
        return ".".join(filter(None, self))

    def then(self, step: Access) -> "Place":
        if step.kind == "item":
            suffix = f"[{step.key!r}]"
        elif step.kind == "cell":
            suffix = f".__closure__[{step.key}].cell_contents"
        else:
            suffix = f".{step.key}"
        return Place(self.module, (self.expression + suffix).removeprefix("."))


class Mismatch(NamedTuple):
    """An assignment that would bring the copy closer to the original."""

    owner: Place
    step: Access
    #: The original's node. None if the original has no such part.
    node: int | None
    #: Where the copy has that object already.
    same_as: Place | None
    #: Whether the copy holds other data or code, and not only lacks a name, some sharing, or the
    #: entries of a dict that starts empty, as a cache does.
    is_change: bool

    @property
    def place(self) -> Place:
        return self.owner.then(self.step)


class _Pair(NamedTuple):
    """A node, and the object that the copy has in its place."""

    node: int
    value: Any
    place: Place | None
    #: The last assignment on the way here, which would replace the object or what holds it.
    remedy: Mismatch
    #: Whether it lies in an object that a package has rebuilt from its own recipe for pickle. That
    #: may fill in defaults, as a masked array does, so plain data need not come out the same.
    is_rebuilt: bool = False


def differences(original: Outline, copy: Any, home: ModuleType) -> Iterator[Mismatch]:
    """Where a copy, whose file is the module `home`, differs from the original."""
    return _Comparison(original, home).differences(copy)


class _Comparison:
    def __init__(self, original: Outline, home: ModuleType) -> None:
        self._original, self._home = original, home
        self._viewer = Viewer(original.words, original.assigned)
        #: The first variable of the copy's file that holds each object, by the object's id.
        self._variables = {id(value): name for name, value in reversed(vars(home).items())}
        self._pending: deque[_Pair] = deque()

    def differences(self, copy: Any) -> Iterator[Mismatch]:
        name = self._original.variables[0]
        whole = Mismatch(Place("", ""), Access("variable", name), 0, None, True)
        self._pending.append(_Pair(0, copy, whole.place, whole))
        for position, module in enumerate(self._original.modules, 1):
            self._pending.append(_Pair(position, importlib.import_module(module), None, whole))
        # Nodes with an identity and the copy's objects must match one to one.
        partners: dict[int, _Pair] = {}
        taken: set[int] = set()
        compared: dict[tuple[int, int], Any] = {}  # which keeps the objects, and so their ids
        while self._pending:
            pair = self._pending.popleft()
            if (pair.node, id(pair.value)) in compared:
                continue
            node, parts = self._original.nodes[pair.node], self._parts_if_alike(pair)
            is_unmatched = pair.node in partners or (node.has_identity and id(pair.value) in taken)
            if parts is None or is_unmatched:
                if not (pair.is_rebuilt and node.view in ("atom", "container", "pickled")):
                    yield _remedy(pair, partners.get(pair.node), is_alike=parts is not None)
                continue
            compared[pair.node, id(pair.value)] = pair.value
            pair = pair._replace(place=self._place_of(pair))
            if node.has_identity:
                partners[pair.node] = pair
                taken.add(id(pair.value))
            yield from self._descend(pair, parts)

    def _parts_if_alike(self, pair: _Pair) -> dict[Access, Any] | None:
        """The parts of the copy's object, or None if its summary is not that of the node."""
        node, source = self._original.nodes[pair.node], self._original.sources.get(pair.node)
        try:
            summary, parts = getattr(self._viewer, node.view)(pair.value)
        except Exception:  # it is another sort of object altogether
            return None
        # The same source compiles otherwise where annotations are text.
        is_alike = summary == node.summary or (source and source == source_digest(pair.value))
        return parts if is_alike else None

    def _descend(self, pair: _Pair, parts: dict[Access, Any]) -> Iterator[Mismatch]:
        """Queue the parts that both sides have, and yield those that only one has."""
        node = self._original.nodes[pair.node]
        parts = {step: part for step, part in parts.items() if step.kind != "variable"}
        written = vars(self._home).get(self._original.variables.get(pair.node, ""))
        package = type(pair.value).__module__.partition(".")[0]
        is_written = written is pair.value and package not in sys.stdlib_module_names
        is_rebuilt = node.view in ("container", "pickled") and (pair.is_rebuilt or is_written)
        for step in [*{**node.parts, **parts}]:
            owner, place, remedy = pair.place, None, pair.remedy
            if step.kind == "variable":
                namespace = pair.value.__globals__
                owner = self._in_module(namespace.get("__name__", ""), "")
                parts[step] = namespace.get(step.key, Undefined)
            if owner and step.can_be_assigned:
                remedy = Mismatch(owner, step, node.parts.get(step), None, step.key not in LABELS)
                place = remedy.place
            if step in node.parts and step in parts:
                inner = _Pair(node.parts[step], parts[step], place, remedy, is_rebuilt)
                self._pending.append(inner)
            else:
                yield remedy

    def _place_of(self, pair: _Pair) -> Place | None:
        """Its own name if it has one, or else the way here, or else any variable that holds it."""
        value = pair.value
        if isinstance(value, ModuleType):
            return self._in_module(value.__name__, "")
        if isinstance(value, type | FunctionType):
            with contextlib.suppress(AttributeError, KeyError):
                module = sys.modules[value.__module__]
                if functools.reduce(getattr, value.__qualname__.split("."), module) is value:
                    return self._in_module(value.__module__, value.__qualname__)
        if pair.place is None and id(value) in self._variables:
            return Place("", self._variables[id(value)])
        return pair.place

    def _in_module(self, module: str, expression: str) -> Place:
        return Place("" if module == self._home.__name__ else module, expression)


def _remedy(pair: _Pair, partner: _Pair | None, *, is_alike: bool) -> Mismatch:
    """For an object that differs, or is not the `partner` that its node has elsewhere."""
    remedy = pair.remedy
    if partner and remedy.node == pair.node:
        remedy = remedy._replace(same_as=partner.place)
    is_empty_dict = type(pair.value) is dict and not pair.value
    return remedy._replace(is_change=False) if is_alike or is_empty_dict else remedy
