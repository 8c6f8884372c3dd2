"""What a user states about a function: its name, parameters, guarantee and number of agents."""

import functools
import inspect
import json
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from subdiv.checks.notions import Guarantee
from subdiv.errors import InputError
from subdiv.model.numbers import to_fraction
from subdiv.notions.catalogue import NO_NOTIONS, Notion, read_notions
from subdiv.notions.tracing import is_notion
from subdiv.own.ids import algorithm_id, to_json
from subdiv.questions.question import Question

SECONDS = "seconds"
#: Metrics that need no function. A function of the same name comes first.
BUILT_IN_METRICS = (SECONDS,)


#: What an entry for each kind of function may state.
ENTRY_KEYS = {
    "algorithms": ("function", "agents", "guarantee"),
    "distributions": ("function", "parameters"),
    "metrics": ("function",),
}


@dataclass(frozen=True)
class Entry:
    """A function that was passed in Python."""

    name: str
    function: Callable[..., Any]
    #: The keywords that `functools.partial` had bound to an algorithm.
    parameters: dict[str, Any]
    #: The other keys of its entry, as a config would hold them.
    settings: dict[str, Any]

    @property
    def id(self) -> str:
        each = inspect.signature(self.function).parameters.values()
        return variant_id(self.name, self.parameters, {one.name: one.default for one in each})

    @property
    def agents(self) -> int | None:
        return read_agents(self.settings.get("agents"))


def is_own_function(item: Any) -> bool:
    """Whether an item of `algorithms` is a user's function, and no built-in and no question."""
    if isinstance(item, Mapping):
        return "function" in item or callable(item.get("name"))
    return callable(item) and not isinstance(item, Question)


def read_entry(kind: str, item: Any) -> Entry:
    """`item` is a function, a `functools.partial`, or a dict with one under "function"."""
    settings = dict(item) if isinstance(item, Mapping) else {"function": item}
    require_keys(settings, ("name", *ENTRY_KEYS[kind]), f"an entry of {kind}")
    function, parameters = settings.pop("function", None), {}
    if not callable(function):
        raise InputError(f"{kind} must be names or functions, not {function!r}")
    if is_notion(function):
        way = "notions=[...]" if kind == "metrics" else "a question, such as subdiv.exists(...)"
        raise InputError(f"{function.__name__} is a notion. Give it in {way}, not in {kind}")
    named = function
    if isinstance(function, functools.partial):
        named = function.func
        if kind == "algorithms" and not function.args:
            parameters, function = function.keywords, named
    name = settings.pop("name", None) or getattr(named, "__name__", type(named).__name__)
    return Entry(str(name), function, parameters, settings)


def variant_id(name: str, values: Mapping[str, Any], defaults: Mapping[str, Any]) -> str:
    """The id that lists the values that differ from their defaults.

    >>> variant_id("greedy", {"rounds": 2, "threshold": 0.5}, {"rounds": 1, "threshold": 0.5})
    'greedy(rounds=2)'
    """

    def is_default(key: str) -> bool:
        try:
            value, default = (json.loads(to_json(key, each[key])) for each in (values, defaults))
        except (KeyError, InputError):
            return False
        return bool(value == default) and isinstance(value, bool) == isinstance(default, bool)

    return algorithm_id(name, {key: value for key, value in values.items() if not is_default(key)})


def read_agents(agents: Any) -> int | None:
    """The only number of agents that an algorithm supports, or None for any."""
    if agents is not None and (type(agents) is not int or agents < 1):
        raise InputError(f"agents is {agents!r}; give the one number that it supports, or null")
    return agents


def read_guarantee(stated: Any, own: Mapping[str, Notion] = NO_NOTIONS) -> Guarantee:
    """What is not claimed is not demanded, so an empty guarantee asks for feasibility alone.

    It may name the user's `own` notions.
    """
    require_keys(stated, ("mms", "notions", "max_discarded"), "guarantee")
    mms, notions = stated.get("mms"), stated.get("notions") or []
    limit = stated.get("max_discarded")
    if not isinstance(notions, list | tuple):
        raise InputError(f"guarantee.notions is {notions!r}; give a list, such as [ef1m]")
    try:
        claimed = read_notions(notions, own)
    except InputError as error:
        raise InputError(f"guarantee.notions: {error}") from None
    if limit is not None and (type(limit) is not int or limit < 0):
        raise InputError(f"guarantee.max_discarded is {limit!r}; give a whole number, 0 or more")
    try:
        ratio = None if mms is None else to_fraction(mms)
    except InputError as error:
        raise InputError(f"guarantee.mms: {error}") from None
    return Guarantee(mms=ratio, notions=claimed, max_discarded=limit)


def require_keys(settings: Any, allowed: Collection[str], what: str) -> None:
    """Refuse anything but a mapping with some of these keys."""
    choices = ", ".join(allowed)
    if not isinstance(settings, Mapping):
        raise InputError(f"{what} must be a mapping with keys among: {choices}")
    for key in settings:
        if key not in allowed:
            raise InputError(f"{what} has no key {key!r}. Choose from: {choices}")
