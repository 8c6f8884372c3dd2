"""What the ids in a run's `algorithm` column stand for. None of the user's code runs."""

from collections import Counter
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

from pipeline.plugins import Plugin, Plugins
from pipeline.report.results import without
from subdiv.engine.registry import EXISTENCE_IDS, Algorithm, find_algorithm
from subdiv.errors import InputError
from subdiv.notions.catalogue import Notion
from subdiv.notions.ids import to_text
from subdiv.own.ids import algorithm_id, split_id
from subdiv.questions.question import Question


class Roster:
    """An id names a built-in algorithm, a user's own, or a question, with its parameters."""

    def __init__(self, plugins: Plugins) -> None:
        self._plugins = plugins
        self._built_in = cache(self._find_built_in)

    def entry(self, algorithm: str) -> Plugin | Algorithm | None:
        """Its plug-in or its registry entry. A user's own may have the name of a newer built-in."""
        return self._plugins.own_algorithm(algorithm) or self._built_in(algorithm)

    def is_own(self, algorithm: str) -> bool:
        return self._built_in(algorithm) is None

    def is_question(self, algorithm: str) -> bool:
        """Whether its answer may be no. Its allocations do not compete with the others."""
        return algorithm in EXISTENCE_IDS or self.question(algorithm) is not None

    def question(self, algorithm: str) -> Question | None:
        """What it asks, if it is written in notions. Only such a question has a value."""
        entry = self._built_in(algorithm)
        return entry.question if entry else None

    def asks_for_a_number(self, algorithm: str) -> bool:
        question = self.question(algorithm)
        return question is not None and question.kind != "exists"

    def asks_for_a_ratio(self, algorithm: str) -> bool:
        entry = self._built_in(algorithm)
        return entry is not None and entry.guarantee.mms is not None

    def canonical(self, text: str) -> str:
        """The id of the built-in that a user means, who may write blanks, or 0.9 for 9/10."""
        entry = self._built_in(text)
        return entry.id if entry else text

    def matches(self, text: str, algorithm: str) -> bool:
        """Whether a user means this id, by giving it whole or only the name before its bracket."""
        if text == algorithm.partition("(")[0]:
            return True
        meant = self.canonical(text)
        return (self.family(meant), self.given(meant)) == (
            self.family(algorithm),
            self.given(algorithm),
        )

    def given(self, algorithm: str) -> dict[str, Any]:
        """The parameters that an id names. A question's are `discards`, `efx.alpha` and so on."""
        entry = self._built_in(algorithm)
        if entry is None:
            return _split(algorithm)[1]
        if entry.question is None:
            return {"weights": to_text(entry.weights)} if entry.weights else {}
        given = {"discards": entry.question.discards} if entry.question.discards else {}
        for notion in _named_once(entry.question):
            given |= {f"{notion.name}.{key}": as_setting(value) for key, value in notion.values}
        return given

    def parameters(self, algorithm: str) -> dict[str, Any]:
        """Those that it names, and the defaults of the others."""
        entry = self.entry(algorithm)
        defaults: dict[str, Any] = {}
        if isinstance(entry, Plugin):
            defaults = entry.parameters
        elif entry and entry.weights is not None:
            defaults = {"weights": "equal"}
        elif entry and (question := entry.question):
            defaults = {"discards": 0}
            for notion in _named_once(question):
                for key, value in notion.defaults:
                    if notion is not question.objective or key != "alpha":
                        defaults[f"{notion.name}.{key}"] = as_setting(value)
        return defaults | self.given(algorithm)

    def without(self, algorithm: str, keys: Collection[str]) -> str:
        """The id in which these parameters have their defaults."""
        entry, given = self._built_in(algorithm), self.given(algorithm)
        if not any(key in keys for key in given):
            return algorithm
        if entry is None:
            kept = {key: value for key, value in given.items() if key not in keys}
            return algorithm_id(_split(algorithm)[0], kept)
        return _without(entry.question, keys).id if entry.question else entry.name

    def family(self, algorithm: str) -> str:
        """The id that it shares with all its variants."""
        return self.without(algorithm, self.given(algorithm))

    def _find_built_in(self, algorithm: str) -> Algorithm | None:
        if not self._plugins.own_algorithm(algorithm):
            with suppress(InputError):
                return find_algorithm(algorithm, notions=self._plugins.own_notions)
        return None


def as_setting(value: Any) -> Any:
    """A notion's parameter as an axis or a filter takes it: a fraction becomes a float."""
    if value is None or isinstance(value, tuple):
        return to_text(value)
    return value if isinstance(value, int | str) else float(value)


def keys_of(notion: Notion, keys: Collection[str]) -> list[str]:
    """The notion's parameters among those of a question."""
    return [key for key in notion.parameters if f"{notion.name}.{key}" in keys]


def with_notions(question: Question, change: Callable[[Notion], Notion]) -> Question:
    objective = question.objective
    if isinstance(objective, Notion):
        objective = change(objective)
    return replace(question, notions=tuple(map(change, question.notions)), objective=objective)


def _split(algorithm: str) -> tuple[str, dict[str, Any]]:
    try:
        return split_id(algorithm)
    except InputError:  # a name that merely holds a bracket
        return algorithm, {}


def _named_once(question: Question) -> list[Notion]:
    """The name of a notion that stands twice could not tell whose parameter is meant."""
    times = Counter(notion.name for notion in question.all_notions)
    return [notion for notion in question.all_notions if times[notion.name] == 1]


def _without(question: Question, keys: Collection[str]) -> Question:
    def reduced(notion: Notion) -> Notion:
        return without(notion, keys_of(notion, keys)) if notion in _named_once(question) else notion

    discards = 0 if "discards" in keys else question.discards
    return replace(with_notions(question, reduced), discards=discards)
