"""What algorithms, settings and results are called in figures and printed tables.

A label is text as matplotlib reads it: mathematics stands between dollar signs, and a plain dollar
sign has a backslash before it. Only our labels and the user's overrides may hold mathematics.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import PurePosixPath
from typing import Any

from matplotlib.mathtext import MathTextParser

from pipeline.report.results import PARETO_EXACT, VALUE, without
from pipeline.report.roster import keys_of, with_notions
from pipeline.report.settings import OF_ALGORITHM, RunSettings, levels, setting_value
from subdiv.checks.notions import NOTION_NAMES
from subdiv.errors import InputError
from subdiv.notions.catalogue import Notion
from subdiv.questions.question import Question
from subdiv.text.escaping import math_to_latex, to_latex
from subdiv.text.phrases import abridge, unknown

ALGORITHM_LABELS = {
    "mms_two_agents": "Algorithm 2, ⅔-MMS",
    "mms_three_agents": "Algorithm 3, ⅔-MMS",
    "mms_half": "Algorithm 4, ½-MMS",
    "efxm_charity": "Algorithm 5, EFXM",
    "ef1m_round_robin": "Algorithm 6, EF1M",
    "mms_polished": "Polished MMS",
    "round_robin": "Round robin",
    "equal_split": "Equal split",
    "max_welfare": "Max welfare",
    "naive_cut_and_choose": "Naive cut and choose",
    "envy_cycle": "Envy cycles",
    "mms_three_quarters": "Akrami et al., ¾-MMS",
    "efm_mixed": "Bei et al., EFM",
    "weighted_picking": "Weighted picking",
    "best_mms": "Best MMS ratio",
    "max_nash": "Max Nash welfare",
    "leximin": "Leximin",
    "exists_two_thirds_mms": "⅔-MMS exists",
    "exists_ef1m_pareto": "EF1M + PO exists",
    "exists_efm_charity": "EFM with charity exists",
    "exists_efxm_charity": "EFXM with charity exists",
    "exists_complete_efm": "Complete EFM exists",
    "exists_complete_efxm": "Complete EFXM exists",
    "exists_ef": "Complete EF exists",
    "exists_proportional": "Proportional exists",
    "exists_mms": "MMS allocation exists",
}
_LABELS = {
    "algorithm": "algorithm",
    "distribution": "distribution",
    "agents": "number of agents $n$",
    "goods": "number of goods $m$",
    "divisible": "chance of divisibility",
    "divisibility": "divisibility",
    "zeros": "chance of a zero value",
    "segments": "segments of a cake",
    "seed": "seed",
    "epsilon": r"tolerance $\varepsilon$",
    "node_budget": "node budget",
    "solver_budget": "solver budget",
    "pareto": "Pareto step",
    "mms_ratio": "MMS ratio",
    "utilitarian": "utilitarian welfare",
    "nash": "Nash welfare",
    "egalitarian": "egalitarian welfare",
    "discarded_goods": "discarded goods",
    "seconds": "running time (s)",
    **NOTION_NAMES,
    "pareto_optimal": "Pareto optimal",
    PARETO_EXACT: "exact Pareto verdicts",
    VALUE: "value",
    "guarantee_met": "guarantee met",
    "discards": "discards a good",
    "exists": "an allocation exists",
    "undecided": "undecided",
    "failed": "failed",
}
_VALUES_OF = {
    "exists": "Goods to discard",
    "highest": "Optimum",
    "price": "Price of fairness",
    "count": "Number of allocations",
}
_SYMBOLS = {"agents": "n", "goods": "m", "epsilon": r"\varepsilon"}
_VALUES = {"files": "Real", "search": "Searched", "independent": "Subjective"}
_MATHEMATICS = re.compile(r"((?<!\\)\$.+?(?<!\\)\$)")
_LONGEST_NAME, _LONGEST_NOTION = 26, 40


class Labels:
    def __init__(self, settings: RunSettings, overrides: Mapping[str, str]) -> None:
        self.settings = settings
        self._overrides = {key: _checked(key, text) for key, text in overrides.items()}

    def overridden(self, overrides: Mapping[str, str]) -> "Labels":
        return Labels(self.settings, self._overrides | dict(overrides))

    def require_known(self, keys: Iterable[str], also: Iterable[str] = ()) -> None:
        """Refuse to label what neither this run nor subdiv has, which is likely a slip."""
        settings, results = self.settings, self.settings.results
        ids = list(settings.algorithms["algorithm"])
        values = [v for name in settings.cells.columns[1:] for v in levels(settings.cells[name])]
        known = [*ids, *map(settings.roster.family, ids), *settings.names, *results.notions]
        known += [*results.metrics, *(v for v in values if isinstance(v, str)), *also, *_LABELS]
        bare = [name.partition(".")[2] for name in settings.names]
        for key in keys:
            is_known = settings.canonical(key) in (*known, *bare, *ALGORITHM_LABELS, *_VALUES)
            if not is_known and not results.notion(key):
                raise unknown("name to label", key, dict.fromkeys(known))

    def name(self, name: str) -> str:
        """Of a setting, a result or a question."""
        settings = self.settings
        bare = name.partition(".")[2] if name in settings.names else ""
        for key in (name, bare):
            if key in self._by_id:
                return self._by_id[key]
        if name in settings.plugins.metrics or bare:
            return literal(bare or name)
        if name in settings.results.notions:
            return self.notion(settings.results.notions[name])
        if question := settings.roster.question(name):
            return self.question(question)
        return _LABELS.get(name) or ALGORITHM_LABELS.get(name) or literal(name)

    def title(self, name: str) -> str:
        """The same at the start of a line. A user's names keep their letter case."""
        settings, text = self.settings, self.name(name)
        if name in self._by_id or name in settings.plugins.metrics:
            return text
        notion = settings.results.notions.get(name)
        if (notion and notion.is_built_in) or name in _LABELS or settings.roster.question(name):
            return _capitalised(text)
        return text

    def notion(self, notion: Notion, shown: Collection[str] = ()) -> str:
        """Without the parameters that are `shown` elsewhere, as on an axis."""
        notion = without(notion, shown)
        if override := self._by_id.get(notion.id):
            return override
        if set(shown) - {"alpha"}:  # the label of a built-in would spell out their defaults
            notion = replace(notion, is_built_in=False)
        return literal(notion.label, _LONGEST_NOTION)

    def question(self, question: Question, shown: Collection[str] = ()) -> str:
        """In the labels of its notions, and without the parameters that are `shown` elsewhere."""

        def labelled(notion: Notion) -> Notion:
            title = self.notion(notion, keys_of(notion, shown))
            return replace(notion, title=title, values=(), is_built_in=False)

        return with_notions(question, labelled).label

    def values_of(self, questions: Iterable[str]) -> str:
        """What to call the values of these questions together."""
        asked = filter(None, map(self.settings.roster.question, questions))
        kinds = {question.kind for question in asked}
        if len(kinds) > 1 or self._by_id.get(VALUE):
            return self.title(VALUE)
        return _VALUES_OF[kinds.pop()]

    def algorithm(self, algorithm: str, without: Collection[str] = ()) -> str:
        """With the parameters that the run varies, except the settings in `without`."""
        roster, frame = self.settings.roster, self.settings.algorithms
        name, given = roster.family(algorithm), roster.given(algorithm)
        question = roster.question(algorithm)
        if (given or question) and (override := self._by_id.get(algorithm)):
            return override
        if question:
            shown = [setting.removeprefix(OF_ALGORITHM) for setting in without]
            return _capitalised(self.question(question, shown))
        default = literal(name) if roster.is_own(name) else ALGORITHM_LABELS[name]
        family = frame[frame["algorithm"].map(roster.family) == name]
        parts = [
            f"{self.name(column)} = {literal(str(value), 14)}"
            for key, value in sorted(roster.parameters(algorithm).items())
            if (column := OF_ALGORITHM + key) in frame
            and column not in without
            and (key in given or len(levels(family[column])) > 1)
        ]
        return ", ".join([self._overrides.get(name, default), *parts])

    def value(self, setting: str, value: Any, without: Collection[str] = ()) -> str:
        """Of one value, where the setting is named elsewhere."""
        if setting == "algorithm":
            return self.algorithm(value, without)
        text = setting_value(setting, value)
        if isinstance(value, str) and text in self._overrides:
            return self._overrides[text]
        is_own = text in self.settings.plugins.distributions
        if setting in ("distribution", "divisibility") and not is_own:
            return _VALUES.get(text) or literal(text.replace("_", " ").capitalize())
        return self.source(text) if setting == "distribution.path" else literal(text)

    def level(self, setting: str, value: Any, without: Collection[str] = ()) -> str:
        """Of one value that stands alone, as over a panel."""
        text = self.value(setting, value, without)
        if setting in ("algorithm", "distribution", "divisibility", "distribution.path"):
            return text
        if setting in _SYMBOLS and setting not in self._overrides:
            return f"${_SYMBOLS[setting]} = {text}$"
        return f"{self.title(setting)} = {text}"

    def source(self, path: str) -> str:
        """Of a file or run."""
        name = source_name(path)
        return self._overrides.get(name) or literal(name)

    @cached_property
    def _by_id(self) -> dict[str, str]:
        """The overrides, however the user has spelled an id."""
        return {self.settings.canonical(key): text for key, text in self._overrides.items()}


def _capitalised(label: str) -> str:
    return label[:1].upper() + label[1:]


def source_name(path: str) -> str:
    """The last part of a path, which holds no folder of the user's and no URI's secret."""
    return PurePosixPath(path.partition("?")[0] if "://" in path else path).name.rpartition("@")[2]


def literal(name: str, most: int = _LONGEST_NAME) -> str:
    """A name as a label that shows it as it is, and that a margin can hold."""
    return abridge(name, most).replace("$", r"\$")


def as_text(label: str) -> str:
    """For a caption or a web page."""
    parts = _MATHEMATICS.split(label)
    parts[1::2] = [part[1:-1].replace(r"\varepsilon", "ε") for part in parts[1::2]]
    return "".join(parts).replace(r"\$", "$")


def as_latex(label: str) -> str:
    parts = _MATHEMATICS.split(label)
    for place in range(0, len(parts), 2):
        text = parts[place].replace(r"\$", "$")
        parts[place] = " " * text.startswith(" ") + to_latex(text) + " " * text.endswith(" ")
    parts[1::2] = [f"${math_to_latex(part[1:-1])}$" for part in parts[1::2]]
    return "".join(parts)


def _checked(key: str, label: str) -> str:
    """Mathematics that matplotlib can set has no command that could harm a LaTeX document."""
    signs = re.findall(r"(?<!\\)\$(?=(\d?))", label)
    if len(signs) % 2 or all(signs):  # "$5 to $8" is money: each sign has a digit after it
        return re.sub(r"(?<!\\)\$", r"\\$", label)
    try:
        if _MATHEMATICS.search(label):
            MathTextParser("path").parse(label)
    except ValueError:
        raise InputError(
            f"labels: cannot set the mathematics in the label of {key}: {label!r}. "
            r"Write \$ for a dollar sign"
        ) from None
    return label
