"""A `Notion` with values for its parameters, the built-in ones, and the ways to name one.

Users give a notion as an id, a function, a `functools.partial` or a dict. `find_notion` and
`read_notions` turn each of these into a `Notion`, whose `conditions` all other code works from.
"""

import functools
import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import product
from types import MappingProxyType
from typing import Any

from subdiv.errors import InputError
from subdiv.notions import definitions
from subdiv.notions.formulas import Conditions
from subdiv.notions.ids import Call, read_id, to_default, to_text, to_value, write_id
from subdiv.notions.tracing import (
    Function,
    defaults_of,
    is_notion,
    is_self_contained,
    label_of,
    trace,
)
from subdiv.notions.vocabulary import UNKNOWN_ALPHA
from subdiv.text.phrases import counted, unknown

#: Gives a notion's conditions for a number of agents, values for all its parameters, and whether
#: `alpha` is left unknown.
Tracer = Callable[[int, tuple[tuple[str, Any], ...], bool], Conditions]

PARETO_OPTIMAL = "pareto_optimal"
#: The notions that have a column in every table of results, in the order of those columns.
STANDARD_NOTIONS = ("ef", "efxm", "efm", "ef1m", "non_wasteful", "proportional")


@dataclass(frozen=True)
class Notion:
    """A definition, built in or a user's, with values for its parameters."""

    name: str
    #: The definition's name for people.
    title: str
    tracer: Tracer = field(compare=False, repr=False)
    defaults: tuple[tuple[str, Any], ...] = ()
    #: The values that differ from the defaults.
    values: tuple[tuple[str, Any], ...] = ()
    is_built_in: bool = False
    #: None if the function lives in another process.
    function: Function | None = field(default=None, repr=False)
    #: In that case: the text of its file, its name there, and the texts of the modules beside it.
    source: tuple[str, str, Mapping[str, str]] | None = field(
        default=None, compare=False, repr=False
    )

    @classmethod
    def of(cls, function: Function, name: str | None = None) -> "Notion":
        """The notion of a user's function, which must stand under `@subdiv.notion`."""
        name = name or getattr(function, "__name__", repr(function))
        if not is_notion(function):
            raise InputError(f"{name} is not a notion: put @subdiv.notion above its def")
        check_notion_name(name)
        return _defined_by(function, name)

    @functools.cached_property
    def id(self) -> str:
        """The name of its column, such as ``efx(alpha=9/10)``."""
        return write_id(self.name, (), dict(self.values))

    @property
    def label(self) -> str:
        """Its name for people, such as "9/10-EFX", "EF2" or "WEF1 (weights [1,2])"."""
        label, values = self.title, dict(self.values)
        if self.is_built_in and "k" in self.parameters:
            label = label.replace("k", str(values.pop("k", self.parameters["k"])))
        if self.is_built_in and self.name == "cap":
            label = f"at most {counted(values.pop('most', self.parameters['most']), 'good')}"
        if "alpha" in values:
            label = f"{values.pop('alpha')}-{label}"
        settings = ", ".join(f"{key} {to_text(value)}" for key, value in values.items())
        return f"{label} ({settings})" if settings else label

    @property
    def parameters(self) -> dict[str, Any]:
        """The value of every parameter, given or by default."""
        return dict(self.defaults) | dict(self.values)

    @property
    def is_standard(self) -> bool:
        """Whether it is one of the six that every allocation is checked against."""
        return self.is_built_in and self.id in STANDARD_NOTIONS

    def with_values(self, values: Mapping[str, Any]) -> "Notion":
        """The same definition with these values for some of its parameters."""
        defaults, chosen = dict(self.defaults), dict(self.values)
        for key, value in values.items():
            if key not in defaults:
                raise unknown(f"parameter of {self.name}", key, defaults)
            chosen[key] = to_value(f"{key} of {self.name}", value, defaults[key])
        changed = [
            (key, value)
            for key, value in chosen.items()
            if to_text(value) != to_text(defaults[key])  # as text, since True == 1
        ]
        variant = replace(self, values=tuple(sorted(changed)))
        if self.is_built_in:
            _check_built_in_parameters(variant)
        return variant

    def conditions(self, agents: int, goods: int, *, unknown_alpha: bool = False) -> Conditions:
        """What it demands of instances of this size. Mistakes in its function are refused here."""
        conditions = self.tracer(agents, tuple(self.parameters.items()), unknown_alpha)
        for word in conditions.words:
            for good, _ in word.bundle.exceptions:
                if good >= goods:
                    there = f"there are {counted(goods, 'good')}, counted from 0"
                    raise InputError(f"the notion {self.id} names good {good}, but {there}")
        return conditions

    def __str__(self) -> str:
        return self.id


def trace_function(
    function: Function, agents: int, parameters: tuple[tuple[str, Any], ...], unknown_alpha: bool
) -> Conditions:
    """The conditions of a notion's function. With that argument bound, this is a `Tracer`.

    They are cached, unless the function reads a variable from outside, which may have changed.
    """
    if function.__module__ == definitions.__name__ or is_self_contained(function):
        return _cached_trace(
            function, function.__code__, repr(parameters), agents, parameters, unknown_alpha
        )
    return _trace(function, agents, parameters, unknown_alpha)


@functools.lru_cache(maxsize=256)
def _cached_trace(function: Function, code: object, text: str, *arguments: Any) -> Conditions:
    """`_trace`, with two further keys for the cache.

    `code` changes when a notebook reloads the function, and `text` tells True from 1.
    """
    return _trace(function, *arguments)


def _trace(
    function: Function, agents: int, parameters: tuple[tuple[str, Any], ...], unknown_alpha: bool
) -> Conditions:
    keywords = dict(parameters)
    if unknown_alpha:
        keywords["alpha"] = UNKNOWN_ALPHA
    return trace(function, agents, keywords)


def _defined_by(function: Function, name: str, *, is_built_in: bool = False) -> Notion:
    defaults = defaults_of(function).items()
    return Notion(
        name=name,
        title=label_of(function) or name,
        tracer=functools.partial(trace_function, function),
        defaults=tuple((key, to_default(f"{key} of {name}", value)) for key, value in defaults),
        is_built_in=is_built_in,
        function=function,
    )


#: The built-in notions, by name.
NOTIONS = {
    name: _defined_by(function, name, is_built_in=True)
    for name, function in vars(definitions).items()
    if is_notion(function)
}
NO_NOTIONS: Mapping[str, Notion] = MappingProxyType({})


def check_notion_name(name: str) -> None:
    """Refuse a name that a user's notion cannot have. It may hide a non-standard built-in."""
    advice = "Rename it, or pass {'function': ..., 'name': 'another'}"
    if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_]{0,63}", name):
        rule = "up to 64 lower-case letters, digits and _, a letter first"
        raise InputError(f"a notion cannot be named {name}: a name is {rule}. {advice}")
    if name in (*STANDARD_NOTIONS, PARETO_OPTIMAL, "feasible", "utilitarian", "egalitarian"):
        raise InputError(f"a notion cannot be named {name}, as a standard check is. {advice}")


def find_notion(item: Any, own: Mapping[str, Notion] = NO_NOTIONS) -> Notion:
    """One notion, from an id, a function, a `functools.partial`, or a dict with its parameters.

    A name means the user's `own` notion of that name, if there is one.

    >>> find_notion({"name": "efx", "alpha": "9/10"}).label, find_notion("efk(k=3)").label
    ('9/10-EFX', 'EF3')
    """
    variants = _variants(item, own)
    if len(variants) != 1:
        raise InputError(f"give {variants[0].name} one value for each parameter here, not a list")
    return variants[0]


def read_notions(items: Any, own: Mapping[str, Notion] = NO_NOTIONS) -> tuple[Notion, ...]:
    """What `notions=` names, each once. A list of values for a parameter gives a notion for each.

    >>> [notion.id for notion in read_notions(["ef1", {"name": "efx", "alpha": ["9/10", 1]}])]
    ['ef1', 'efx(alpha=9/10)', 'efx']
    """
    by_name: dict[str, Notion] = {}
    by_id: dict[str, Notion] = {}
    for item in as_list(items):
        for notion in _variants(item, own):
            first = by_name.setdefault(notion.name, notion)
            if replace(first, values=()) != replace(notion, values=()):
                advice = "give one as {'function': ..., 'name': 'another'}"
                raise InputError(f"two different notions are named {notion.name}: {advice}")
            by_id.setdefault(notion.id, notion)
    return tuple(by_id.values())


def as_list(items: Any) -> list[Any]:
    """Where a list is expected, a single item may stand for itself, and None for no items."""
    if items is None:
        return []
    if isinstance(items, str | Mapping | Call) or not isinstance(items, Iterable):
        return [items]
    return list(items)


def swept(given: Mapping[str, Any], defaults: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Every combination of the values given. A parameter that takes a list needs a list of lists.

    >>> swept({"k": [1, 2], "weights": [3, 4]}, {"k": 1, "weights": ()})
    [{'k': 1, 'weights': (3, 4)}, {'k': 2, 'weights': (3, 4)}]
    """
    choices = []
    for key, raw in given.items():
        default = defaults.get(key)
        value = to_value(key, raw, default)
        if _is_one_value(value, default):
            choices.append([value])
        elif value:
            choices.append(list(value))
        else:
            raise InputError(f"{key} is an empty list: give it a value")
    return [dict(zip(given, values, strict=True)) for values in product(*choices)]


def _is_one_value(value: Any, default: Any) -> bool:
    """False for a list of values to sweep over."""
    if not isinstance(value, tuple):
        return True
    takes_lists = default is None or isinstance(default, tuple)
    return takes_lists and not any(isinstance(item, tuple) for item in value)


def _variants(item: Any, own: Mapping[str, Notion]) -> list[Notion]:
    """The notions that one item names. Only a dict can name several."""
    if not isinstance(item, Mapping):
        return [_single(item, None, own)]
    given = dict(item)
    name = given.pop("name", None)
    function = given.pop("function", None)
    if name is None and function is None:
        raise InputError(f"the notion {given} has no name: write it as {{name: efx, alpha: 9/10}}")
    base = _single(name, None, own) if function is None else _single(function, name, own)
    return [base.with_values(values) for values in swept(given, dict(base.defaults))]


def _single(item: Any, name: str | None, own: Mapping[str, Notion]) -> Notion:
    """The notion that anything but a dict names. `name` renames a function."""
    if isinstance(item, Notion):
        return item
    if isinstance(item, functools.partial) and not item.args:
        return _single(item.func, name, own).with_values(item.keywords)
    if inspect.isfunction(item):
        return Notion.of(item, name)
    if not isinstance(item, str | Call):
        raise InputError(f"a notion is a name or a function under @subdiv.notion, not {item!r}")
    call = item
    if isinstance(call, str):
        call = read_id(call) if "(" in call else Call(call, (), {})
    if call.name == PARETO_OPTIMAL:
        raise InputError(
            "pareto_optimal is no condition on a bundle, and can be named only in a question. "
            "To check it, use pareto=check or is_pareto_optimal"
        )
    if call.name not in own and call.name not in NOTIONS:
        raise unknown("notion", call.name, {**NOTIONS, **own})
    if call.arguments:
        raise InputError(f"give the parameters of {call.name} by name, as in efx(alpha=9/10)")
    base = own.get(call.name) or NOTIONS[call.name]
    return base.with_values(call.keywords) if call.keywords else base


def _check_built_in_parameters(notion: Notion) -> None:
    for key, value in notion.values:
        is_number = isinstance(value, int | Fraction) and not isinstance(value, bool)
        if key == "alpha" and not (is_number and value >= 0):
            raise InputError(f"alpha of {notion.name} must be a number, at least 0, not {value}")
        if key in ("k", "most") and not (type(value) is int and value >= 0):
            problem = f"must be a whole number, at least 0, not {to_text(value)}"
            raise InputError(f"{key} of {notion.name} {problem}")
