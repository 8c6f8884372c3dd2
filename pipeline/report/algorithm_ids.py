"""What the ids in a run's `algorithm` column stand for. None of the user's code runs.

An id names a built-in algorithm, a user's own, or a question, and may set parameters, as
`greedy(threshold=0.25)` and `exists(efx(alpha=9/10))` do. Ids that differ only in their parameters
are *variants*, and form a *family*. To draw a family as one line against a parameter, a figure
takes that parameter out of the ids.
"""

from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache
from typing import Any

from pipeline.plugins import Plugin, Plugins
from subdiv.engine.registry import EXISTENCE_IDS, Algorithm, find_algorithm
from subdiv.errors import InputError
from subdiv.notions.catalogue import Notion
from subdiv.notions.ids import to_text
from subdiv.own.ids import algorithm_id, split_id
from subdiv.questions.question import Question


class AlgorithmIds:
    """Interprets ids, given the plug-ins that a run stores."""

    def __init__(self, plugins: Plugins) -> None:
        self._plugins = plugins
        self._built_in = cache(self._find_built_in)

    def entry(self, algorithm: str) -> Plugin | Algorithm | None:
        """Its plug-in or its registry entry. A user's own may have the name of a newer built-in."""
        return self._plugins.own_algorithm(algorithm) or self._built_in(algorithm)

    def is_own(self, algorithm: str) -> bool:
        return self._built_in(algorithm) is None

    def is_question(self, algorithm: str) -> bool:
        """Whether it may answer "no", as a `Question` or an `exists_` solver may."""
        return algorithm in EXISTENCE_IDS or self.question(algorithm) is not None

    def question(self, algorithm: str) -> Question | None:
        """The `Question` that it stands for, if any. Only those fill the column `value`."""
        entry = self._built_in(algorithm)
        return entry.question if entry else None

    def question_kind(self, algorithm: str) -> str | None:
        """One of "exists", "highest", "price" and "count", or None if it is no `Question`."""
        question = self.question(algorithm)
        return question.kind if question else None

    def asks_for_a_number(self, algorithm: str) -> bool:
        return self.question_kind(algorithm) not in (None, "exists")

    def asks_for_a_ratio(self, algorithm: str) -> bool:
        """Whether it is a built-in whose allocations must reach some MMS ratio."""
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
        if self.family(meant) != self.family(algorithm):
            return False
        return self.explicit_parameters(meant) == self.explicit_parameters(algorithm)

    def explicit_parameters(self, algorithm: str) -> dict[str, Any]:
        """The parameters that the id spells out. A question's are `discards`, `efx.alpha`, ..."""
        entry = self._built_in(algorithm)
        if entry is None:
            _, own_parameters = _split_own_id(algorithm)
            return own_parameters
        if entry.question is None:
            return {"weights": to_text(entry.weights)} if entry.weights else {}
        parameters: dict[str, Any] = {}
        if entry.question.discards:
            parameters["discards"] = entry.question.discards
        for notion in _notions_named_once(entry.question):
            for key, value in notion.values:
                parameters[f"{notion.name}.{key}"] = as_setting_value(value)
        return parameters

    def parameters(self, algorithm: str) -> dict[str, Any]:
        """All its parameters: those that the id spells out, and the defaults of the others."""
        return self._defaults(algorithm) | self.explicit_parameters(algorithm)

    def without_parameters(self, algorithm: str, keys: Collection[str]) -> str:
        """The id of the variant in which these parameters have their defaults."""
        explicit = self.explicit_parameters(algorithm)
        if not any(key in keys for key in explicit):
            return algorithm
        entry = self._built_in(algorithm)
        if entry is None:
            name, _ = _split_own_id(algorithm)
            kept = {key: value for key, value in explicit.items() if key not in keys}
            return algorithm_id(name, kept)
        if entry.question:
            return _question_without(entry.question, keys).id
        return entry.name

    def family(self, algorithm: str) -> str:
        """The id with no parameters, which it has in common with all its variants."""
        return self.without_parameters(algorithm, self.explicit_parameters(algorithm))

    def _defaults(self, algorithm: str) -> dict[str, Any]:
        entry = self.entry(algorithm)
        if entry is None:
            return {}
        if isinstance(entry, Plugin):
            return entry.parameters
        if entry.weights is not None:
            return {"weights": "equal"}
        if entry.question is None:
            return {}
        defaults: dict[str, Any] = {"discards": 0}
        for notion in _notions_named_once(entry.question):
            for key, value in notion.defaults:
                # In `highest(pmms)`, alpha is the answer and not a parameter.
                is_the_answer = notion is entry.question.objective and key == "alpha"
                if not is_the_answer:
                    defaults[f"{notion.name}.{key}"] = as_setting_value(value)
        return defaults

    def _find_built_in(self, algorithm: str) -> Algorithm | None:
        if self._plugins.own_algorithm(algorithm):
            return None
        try:
            return find_algorithm(algorithm, notions=self._plugins.own_notions)
        except InputError:
            return None


def as_setting_value(value: Any) -> Any:
    """A notion's parameter as an axis or a filter takes it: a fraction becomes a float."""
    if value is None or isinstance(value, tuple):
        return to_text(value)
    return value if isinstance(value, int | str) else float(value)


def notion_without(notion: Notion, keys: Collection[str]) -> Notion:
    """The variant of a notion in which these parameters have their defaults."""
    kept = tuple((key, value) for key, value in notion.values if key not in keys)
    return replace(notion, values=kept)


def notion_parameters_among(notion: Notion, question_keys: Collection[str]) -> list[str]:
    """Those of a question's parameters that are this notion's: `alpha` for `efx.alpha`."""
    return [key for key in notion.parameters if f"{notion.name}.{key}" in question_keys]


def map_notions(question: Question, change: Callable[[Notion], Notion]) -> Question:
    """The question with `change` applied to each of its notions, its objective included."""
    objective = question.objective
    if isinstance(objective, Notion):
        objective = change(objective)
    return replace(question, notions=tuple(map(change, question.notions)), objective=objective)


def _split_own_id(algorithm: str) -> tuple[str, dict[str, Any]]:
    try:
        return split_id(algorithm)
    except InputError:  # a name that merely holds a bracket
        return algorithm, {}


def _notions_named_once(question: Question) -> list[Notion]:
    """The notions whose parameters are settings. With two EFX, `efx.alpha` would be ambiguous."""
    times = Counter(notion.name for notion in question.all_notions)
    return [notion for notion in question.all_notions if times[notion.name] == 1]


def _question_without(question: Question, keys: Collection[str]) -> Question:
    named_once = _notions_named_once(question)

    def with_defaults(notion: Notion) -> Notion:
        if notion not in named_once:
            return notion
        return notion_without(notion, notion_parameters_among(notion, keys))

    discards = 0 if "discards" in keys else question.discards
    return replace(map_notions(question, with_defaults), discards=discards)
