"""What algorithms, settings and results are called in figures and printed tables.

A label is text as matplotlib reads it: mathematics stands between dollar signs, and a plain dollar
sign has a backslash before it. Only our labels and the user's overrides may hold mathematics.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import PurePosixPath
from typing import Any

from matplotlib.mathtext import MathTextParser

from pipeline.report.algorithm_ids import map_notions, notion_parameters_among, notion_without
from pipeline.report.result_names import PARETO_EXACT, VALUE
from pipeline.report.settings import (
    ALGORITHM_PREFIX,
    RunSettings,
    level_text,
    levels,
    without_prefix,
)
from subdiv.checks.guarantees import NOTION_NAMES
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
#: Of settings and results.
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
#: Of the column `value`, for each kind of question.
_VALUE_LABELS = {
    "exists": "Goods to discard",
    "highest": "Optimum",
    "price": "Price of fairness",
    "count": "Number of allocations",
}
_SYMBOLS = {"agents": "n", "goods": "m", "epsilon": r"\varepsilon"}
#: Of some levels of `distribution` and `divisibility`.
_LEVEL_LABELS = {"files": "Real", "search": "Searched", "independent": "Subjective"}
#: The levels of these settings make sense without the setting's name.
_SELF_EXPLAINING = ("algorithm", "distribution", "divisibility", "distribution.path")
#: A formula with its dollar signs.
MATHEMATICS = r"(?<!\\)\$.+?(?<!\\)\$"
_LONGEST_NAME = 26
_LONGEST_NOTION = 40
_LONGEST_PARAMETER = 14


class Labels:
    """Our labels for one run, with the user's overrides.

    Several methods take `shown`: the settings or parameters that a figure shows elsewhere, as on
    an axis, and that the label therefore leaves out.
    """

    def __init__(self, settings: RunSettings, overrides: Mapping[str, str]) -> None:
        self.settings = settings
        self._overrides = {key: read_label(key, text) for key, text in overrides.items()}

    def overridden(self, overrides: Mapping[str, str]) -> "Labels":
        return Labels(self.settings, self._overrides | dict(overrides))

    def require_known(self, keys: Iterable[str], also: Iterable[str] = ()) -> None:
        """Refuse to label what neither this run nor subdiv has, which is likely a typing error."""
        settings = self.settings
        ids = list(settings.algorithms["algorithm"])
        suggested = [*ids, *map(settings.ids.family, ids), *settings.names]
        suggested += [*settings.results.notions, *settings.results.metrics]
        for name in settings.cells.columns[1:]:
            suggested += [level for level in levels(settings.cells[name]) if isinstance(level, str)]
        suggested += [*also, *_LABELS]
        parameters = map(without_prefix, settings.names)
        known = {*suggested, *parameters, *ALGORITHM_LABELS, *_LEVEL_LABELS}
        for key in keys:
            if settings.canonical(key) not in known and not settings.results.notion(key):
                raise unknown("name to label", key, dict.fromkeys(suggested))

    def name(self, name: str) -> str:
        """The label of a setting, a result or a question, as it stands within a sentence."""
        settings = self.settings
        parameter = without_prefix(name) if name in settings.names else ""
        for key in (name, parameter):
            if key in self._by_id:
                return self._by_id[key]
        if parameter or name in settings.plugins.metrics:
            return literal(parameter or name)
        if name in settings.results.notions:
            return self.notion(settings.results.notions[name])
        if question := settings.ids.question(name):
            return self._question(question)
        return _LABELS.get(name) or ALGORITHM_LABELS.get(name) or literal(name)

    def title(self, name: str) -> str:
        """The same label at the start of a line. A user's names keep their letter case."""
        settings = self.settings
        label = self.name(name)
        if name in self._by_id or name in settings.plugins.metrics:
            return label
        notion = settings.results.notions.get(name)
        if (notion and notion.is_built_in) or name in _LABELS or settings.ids.question(name):
            return _capitalised(label)
        return label

    def notion(self, notion: Notion, shown: Collection[str] = ()) -> str:
        notion = notion_without(notion, shown)
        if override := self._by_id.get(notion.id):
            return override
        if set(shown) - {"alpha"}:  # the label of a built-in would spell out their defaults
            notion = replace(notion, is_built_in=False)
        return literal(notion.label, _LONGEST_NOTION)

    def values_of(self, questions: Iterable[str]) -> str:
        """What to call the values of these questions together, such as "Price of fairness"."""
        kinds = set(filter(None, map(self.settings.ids.question_kind, questions)))
        if len(kinds) > 1 or self._by_id.get(VALUE):
            return self.title(VALUE)
        return _VALUE_LABELS[kinds.pop()]

    def algorithm(self, algorithm: str, shown: Collection[str] = ()) -> str:
        """The label of an id, with the parameters that tell it from its variants in this run."""
        ids = self.settings.ids
        question = ids.question(algorithm)
        override = self._by_id.get(algorithm)
        # The override of a plain name is the family's, so parameters may still follow it.
        if override and (question or ids.explicit_parameters(algorithm)):
            return override
        if question:
            keys = [setting.removeprefix(ALGORITHM_PREFIX) for setting in shown]
            return _capitalised(self._question(question, keys))
        family = ids.family(algorithm)
        default = literal(family) if ids.is_own(family) else ALGORITHM_LABELS[family]
        name = self._overrides.get(family, default)
        return ", ".join([name, *self._distinguishing_parameters(algorithm, shown)])

    def value(self, setting: str, level: Any, shown: Collection[str] = ()) -> str:
        """The label of a level where its setting is named elsewhere, as under a heading: "3"."""
        if setting == "algorithm":
            return self.algorithm(level, shown)
        text = level_text(setting, level)
        if isinstance(level, str) and text in self._overrides:
            return self._overrides[text]
        is_own = text in self.settings.plugins.distributions
        if setting in ("distribution", "divisibility") and not is_own:
            return _LEVEL_LABELS.get(text) or literal(text.replace("_", " ").capitalize())
        return self.source(text) if setting == "distribution.path" else literal(text)

    def level(self, setting: str, level: Any, shown: Collection[str] = ()) -> str:
        """The label of a level that stands alone, as over a panel: "n = 3"."""
        text = self.value(setting, level, shown)
        if setting in _SELF_EXPLAINING:
            return text
        if setting in _SYMBOLS and setting not in self._overrides:
            return f"${_SYMBOLS[setting]} = {text}$"
        return f"{self.title(setting)} = {text}"

    def combination(self, settings: Sequence[str], levels: tuple, shown: Collection[str]) -> str:
        """The label of one level of each of several settings: "n = 3, m = 6"."""
        pairs = zip(settings, levels, strict=True)
        return ", ".join(self.level(setting, level, shown) for setting, level in pairs)

    def source(self, path: str) -> str:
        """The label of an instance file or of another run."""
        name = source_name(path)
        return self._overrides.get(name) or literal(name)

    def _question(self, question: Question, shown: Collection[str] = ()) -> str:
        """The question's own label, written with our labels of its notions."""

        def with_our_label(notion: Notion) -> Notion:
            title = self.notion(notion, notion_parameters_among(notion, shown))
            return replace(notion, title=title, values=(), is_built_in=False)

        return map_notions(question, with_our_label).label

    def _distinguishing_parameters(self, algorithm: str, shown: Collection[str]) -> list[str]:
        """The text of each parameter that the id spells out, or that its family varies."""
        ids, frame = self.settings.ids, self.settings.algorithms
        variants = frame[frame["algorithm"].map(ids.family) == ids.family(algorithm)]
        explicit = ids.explicit_parameters(algorithm)
        texts = []
        for key, value in sorted(ids.parameters(algorithm).items()):
            setting = ALGORITHM_PREFIX + key
            if setting not in frame or setting in shown:
                continue
            if key in explicit or len(levels(variants[setting])) > 1:
                texts.append(f"{self.name(setting)} = {literal(str(value), _LONGEST_PARAMETER)}")
        return texts

    @cached_property
    def _by_id(self) -> dict[str, str]:
        """The overrides, however the user has spelled an id."""
        return {self.settings.canonical(key): text for key, text in self._overrides.items()}


def source_name(path: str) -> str:
    """The last part of a path, which holds no folder of the user's and no URI's secret."""
    if "://" in path:
        path = path.partition("?")[0]
    return PurePosixPath(path).name.rpartition("@")[2]


def literal(name: str, most: int = _LONGEST_NAME) -> str:
    """A name as a label that shows it as it is, and that a margin can hold."""
    return abridge(name, most).replace("$", r"\$")


def read_label(key: str, text: str) -> str:
    """The label that a user means by a text. Mathematics that matplotlib cannot set is refused.

    What matplotlib can set has no command that could harm a LaTeX document.
    """
    digits_after_signs = re.findall(r"(?<!\\)\$(?=(\d?))", text)
    is_unpaired = len(digits_after_signs) % 2 == 1
    is_money = all(digits_after_signs)  # as in "$5 to $8"
    if is_unpaired or is_money:
        return re.sub(r"(?<!\\)\$", r"\\$", text)
    try:
        if re.search(MATHEMATICS, text):
            MathTextParser("path").parse(text)
    except ValueError:
        raise InputError(
            f"labels: cannot set the mathematics in the label of {key}: {text!r}. "
            r"Write \$ for a dollar sign"
        ) from None
    return text


def as_text(label: str) -> str:
    """A label as plain text, for a caption or a web page."""
    pieces = []
    for piece, is_formula in _pieces(label):
        pieces.append(piece.replace(r"\varepsilon", "ε") if is_formula else piece)
    return "".join(pieces).replace(r"\$", "$")


def as_latex(label: str) -> str:
    pieces = []
    for piece, is_formula in _pieces(label):
        if is_formula:
            pieces.append(f"${math_to_latex(piece)}$")
            continue
        # `to_latex` strips the blanks that keep words apart from a formula.
        before = " " if piece.startswith(" ") else ""
        after = " " if piece.endswith(" ") else ""
        pieces.append(before + to_latex(piece.replace(r"\$", "$")) + after)
    return "".join(pieces)


def _pieces(label: str) -> Iterator[tuple[str, bool]]:
    """The label's texts and formulas in turn, each with whether it is a formula."""
    for place, piece in enumerate(re.split(f"({MATHEMATICS})", label)):
        if place % 2 == 0:
            yield piece, False
        else:
            yield piece.removeprefix("$").removesuffix("$"), True


def _capitalised(label: str) -> str:
    return label[:1].upper() + label[1:]
