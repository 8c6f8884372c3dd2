"""Find where a copy of a function differs from the original, and what assignment would mend that.

This runs in the child process that has loaded the copy. It walks the original's outline and the
copy side by side, breadth first from the function. The two agree if:

- each object has the same summary and the same parts as its counterpart, and
- objects that can be changed in place correspond one to one. If two variables hold one list in the
  original, they must hold one list in the copy.

On the way down, the walk remembers the last step that a statement could assign. For a difference in
``Settings.weights[0]``, where `weights` is a tuple, that is ``Settings.weights``. It reports this
step as a `Mismatch`, and does not look further into the object that differs.

Mismatches become the last lines of the copied file, in the order in which they are found. So that
order is part of the digest that runs store.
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
        """Return the place of a part of this object."""
        if step.kind == "item":
            suffix = f"[{step.key!r}]"
        elif step.kind == "cell":
            suffix = f".__closure__[{step.key}].cell_contents"
        else:
            suffix = f".{step.key}"
        return Place(self.module, (self.expression + suffix).removeprefix("."))


class Mismatch(NamedTuple):
    """An assignment that would bring the copy closer to the original."""

    #: The object of the copy that is assigned to, and the part of it.
    owner: Place
    step: Access
    #: The original's node for that part. None if the original has none, so it is to be deleted.
    node: int | None
    #: Where the copy has the right object already, if it only fails to share it.
    same_as: Place | None
    #: Whether the copy holds other data or code. False if it only lacks a name, some sharing, or
    #: the entries of a dict that starts empty, as a cache does. See "Drafts" in capture.py.
    is_change: bool

    @property
    def place(self) -> Place:
        return self.owner.then(self.step)


class _Pair(NamedTuple):
    """A node, and the object that the copy has in its place."""

    node: int
    value: Any
    #: None if no expression is known to reach the object.
    place: Place | None
    #: The last assignment on the way here, which would replace the object or what holds it.
    remedy: Mismatch
    #: Whether it lies in an object that a package has rebuilt from its own recipe for pickle. That
    #: may fill in defaults, as a masked array does, so plain data need not come out the same.
    is_rebuilt: bool = False


def differences(original: Outline, copy: Any, home: ModuleType) -> Iterator[Mismatch]:
    """Yield where a copy, whose file is the module `home`, differs from the original."""
    return _Comparison(original, home).differences(copy)


class _Comparison:
    def __init__(self, original: Outline, home: ModuleType) -> None:
        self._original = original
        self._home = home
        self._viewer = Viewer(original.words, original.assigned)
        #: The first variable of the copy's file that holds each object, by the object's id.
        self._variables = {id(value): name for name, value in reversed(vars(home).items())}
        self._pending: deque[_Pair] = deque()
        #: The pairs that agree so far, by node and the object's id. This keeps those ids in use.
        self._compared: dict[tuple[int, int], Any] = {}
        #: The one-to-one matching of the nodes that have an identity, and the ids of their objects.
        self._partners: dict[int, _Pair] = {}
        self._taken: set[int] = set()

    def differences(self, copy: Any) -> Iterator[Mismatch]:
        name = self._original.variables[0]
        whole = Mismatch(
            Place("", ""), Access("variable", name), node=0, same_as=None, is_change=True
        )
        self._pending.append(_Pair(0, copy, whole.place, whole))
        for position, module in enumerate(self._original.modules, 1):
            self._pending.append(_Pair(position, importlib.import_module(module), None, whole))
        while self._pending:
            pair = self._pending.popleft()
            if (pair.node, id(pair.value)) not in self._compared:
                yield from self._compare(pair)

    def _compare(self, pair: _Pair) -> Iterator[Mismatch]:
        """Compare a node with an object, and queue their parts if they agree."""
        node = self._original.nodes[pair.node]
        parts = self._parts_if_alike(pair)
        partner = self._partners.get(pair.node)
        is_taken = node.has_identity and id(pair.value) in self._taken
        if parts is None or partner or is_taken:
            may_differ = pair.is_rebuilt and node.view in ("atom", "container", "pickled")
            if not may_differ:
                yield _remedy(pair, partner, is_alike=parts is not None)
            return
        self._compared[pair.node, id(pair.value)] = pair.value
        pair = pair._replace(place=self._place_of(pair))
        if node.has_identity:
            self._partners[pair.node] = pair
            self._taken.add(id(pair.value))
        yield from self._descend(pair, parts)

    def _parts_if_alike(self, pair: _Pair) -> dict[Access, Any] | None:
        """Return the parts of the copy's object, or None if its summary is not that of the node."""
        node = self._original.nodes[pair.node]
        try:
            summary, parts = self._viewer.take_apart(pair.value, node.view)
        except Exception:  # it is another sort of object altogether
            return None
        if summary == node.summary:
            return parts
        # The same source gives other bytecode where annotations are text, as they are in the copy.
        source = self._original.sources.get(pair.node)
        return parts if source and source == source_digest(pair.value) else None

    def _descend(self, pair: _Pair, parts: dict[Access, Any]) -> Iterator[Mismatch]:
        """Queue the parts that both sides have, and yield those that only one has."""
        node = self._original.nodes[pair.node]
        is_rebuilt = self._is_rebuilt(pair)
        # The global variables to compare are those that the original reads.
        parts = {step: part for step, part in parts.items() if step.kind != "variable"}
        steps = list(node.parts) + [step for step in parts if step not in node.parts]
        for step in steps:
            owner = pair.place
            if step.kind == "variable":
                namespace = pair.value.__globals__
                owner = self._in_module(namespace.get("__name__", ""), "")
                parts[step] = namespace.get(step.key, Undefined)
            if owner and step.can_be_assigned:
                is_change = step.key not in LABELS
                remedy = Mismatch(owner, step, node.parts.get(step), None, is_change)
                place = remedy.place
            else:
                remedy = pair.remedy
                place = None
            if step in node.parts and step in parts:
                self._pending.append(
                    _Pair(node.parts[step], parts[step], place, remedy, is_rebuilt)
                )
            else:
                yield remedy

    def _is_rebuilt(self, pair: _Pair) -> bool:
        """Return `_Pair.is_rebuilt` for the parts of this object."""
        if self._original.nodes[pair.node].view not in ("container", "pickled"):
            return False
        variable = self._original.variables.get(pair.node, "")
        is_written = vars(self._home).get(variable) is pair.value
        package = type(pair.value).__module__.partition(".")[0]
        return pair.is_rebuilt or (is_written and package not in sys.stdlib_module_names)

    def _place_of(self, pair: _Pair) -> Place | None:
        """Choose a place: the object's own name, or else the way here, or else any variable."""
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
    """Return the assignment for an object that differs, or is not shared as the original is.

    `partner` is the object that the same node was matched with elsewhere, if any.
    """
    remedy = pair.remedy
    if partner and remedy.node == pair.node:
        remedy = remedy._replace(same_as=partner.place)
    is_empty_dict = type(pair.value) is dict and not pair.value
    return remedy._replace(is_change=False) if is_alike or is_empty_dict else remedy
