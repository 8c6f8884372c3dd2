"""Read what a user states about a function: its name, parameters, guarantee and number of agents.

An *entry* is one item of `algorithms`, `metrics` or `distribution` that holds a function. Nothing
here calls that function. `evaluate` and the config of a sweep both read entries through this file,
so they accept the same forms and refuse the same mistakes.
"""

import functools
import inspect
import json
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from subdiv.checks.guarantees import Guarantee
from subdiv.errors import InputError
from subdiv.model.numbers import to_fraction
from subdiv.notions.catalogue import NO_NOTIONS, Notion, read_notions
from subdiv.notions.tracing import is_notion
from subdiv.own.ids import algorithm_id, to_json
from subdiv.questions.question import Question

SECONDS = "seconds"
#: Metrics that need no function. A user's metric of the same name takes their place.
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
        declared = inspect.signature(self.function).parameters
        defaults = {name: parameter.default for name, parameter in declared.items()}
        return variant_id(self.name, self.parameters, defaults)

    @property
    def agents(self) -> int | None:
        return read_agents(self.settings.get("agents"))


def is_own_function(item: Any) -> bool:
    """Whether an item of `algorithms` is a user's function, and no built-in and no question."""
    if isinstance(item, Mapping):
        return "function" in item or callable(item.get("name"))
    return callable(item) and not isinstance(item, Question)


def read_entry(kind: str, item: Any) -> Entry:
    """Read a function, a `functools.partial`, or a dict that has one under "function".

    `kind` is a key of `ENTRY_KEYS`.
    """
    settings = dict(item) if isinstance(item, Mapping) else {"function": item}
    require_keys(settings, ("name", *ENTRY_KEYS[kind]), f"an entry of {kind}")
    function = settings.pop("function", None)
    if not callable(function):
        raise InputError(f"{kind} must be names or functions, not {function!r}")
    if is_notion(function):
        way = "notions=[...]" if kind == "metrics" else "a question, such as subdiv.exists(...)"
        raise InputError(f"{function.__name__} is a notion. Give it in {way}, not in {kind}")
    name = str(settings.pop("name", None) or name_of(function))
    if kind == "algorithms" and isinstance(function, functools.partial) and not function.args:
        return Entry(name, function.func, function.keywords, settings)
    return Entry(name, function, {}, settings)


def name_of(function: Callable[..., Any]) -> str:
    """Return the name of a function, of the one inside a `partial`, or of a callable's class."""
    if isinstance(function, functools.partial):
        function = function.func
    return getattr(function, "__name__", type(function).__name__)


def variant_id(name: str, values: Mapping[str, Any], defaults: Mapping[str, Any]) -> str:
    """Return an algorithm's id, which lists only the values that differ from their defaults.

    >>> variant_id("greedy", {"rounds": 2, "threshold": 0.5}, {"rounds": 1, "threshold": 0.5})
    'greedy(rounds=2)'
    """

    def is_default(key: str) -> bool:
        """Compare the two as JSON, where a tuple equals a list. 1 equals 1.0, but not True."""
        try:
            value = json.loads(to_json(key, values[key]))
            default = json.loads(to_json(key, defaults[key]))
        except (KeyError, InputError):
            return False
        return bool(value == default) and isinstance(value, bool) == isinstance(default, bool)

    return algorithm_id(name, {key: value for key, value in values.items() if not is_default(key)})


def read_agents(agents: Any) -> int | None:
    """Check the key `agents`: the only number of agents that an algorithm supports, or None."""
    if agents is not None and (type(agents) is not int or agents < 1):
        raise InputError(f"agents is {agents!r}; give the one number that it supports, or null")
    return agents


def read_guarantee(stated: Any, own: Mapping[str, Notion] = NO_NOTIONS) -> Guarantee:
    """Read the guarantee that a user claims for an algorithm. It may name her `own` notions.

    What is not claimed is not demanded, so an empty guarantee asks for feasibility alone.
    """
    require_keys(stated, ("mms", "notions", "max_discarded"), "guarantee")
    mms = stated.get("mms")
    notions = stated.get("notions") or []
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
