"""The settings of a run's cells and algorithms, and filters on them."""

import dataclasses
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import pandas as pd

from pipeline.cell import Cell
from pipeline.plugins import Plugins
from pipeline.report.results import OF_NOTION, Results
from pipeline.report.roster import Roster
from pipeline.report.specs import NotApplicable
from pipeline.store import Run
from pipeline.store.faults import without_secrets
from subdiv.engine.registry import ALGORITHMS
from subdiv.errors import InputError
from subdiv.text.numbers import ABSENT
from subdiv.text.phrases import some_of, unknown

ALWAYS_SHOWN = ("distribution", "agents", "goods", "divisible")
#: What the column of a parameter starts with.
OF_DISTRIBUTION, OF_ALGORITHM = "distribution.", "algorithm."
BEST = "best_mms"

_SHORT_NAMES = {"agents": "n", "goods": "m"}
_RANGE = re.compile(r"(-?\d+(?:\.\d+)?)?\.\.(-?\d+(?:\.\d+)?)?")
_MOST_CHOICES = 40


@dataclass(frozen=True)
class Selection:
    """The cells and algorithms that pass a filter."""

    cells: dict[str, Cell]
    algorithms: list[str]
    #: The values that passed, for each setting that the filter names.
    chosen: dict[str, list[Any]]

    def __str__(self) -> str:
        return "; ".join(f"{name} = {listed(name, values)}" for name, values in self.chosen.items())


class RunSettings:
    """Every setting of a run, whether it varies or not. It reads no rows."""

    def __init__(
        self,
        cells: Mapping[str, Cell],
        algorithms: Iterable[str],
        metrics: Iterable[str],
        plugins: Plugins,
        notions: Iterable[str] = (),
    ) -> None:
        self._cells, self.plugins, self.roster = cells, plugins, Roster(plugins)
        #: A row for each cell, and for each algorithm with its parameters.
        self.cells = settings_frame(cells, varied_only=False)
        ids = self.in_order(algorithms)
        self.algorithms = self._algorithms_frame(ids)
        has_questions = any(map(self.roster.question, ids))
        self.results = Results(metrics, notions, plugins.own_notions, has_questions)
        varied = {key for notion in self.results.notions.values() for key, _ in notion.values}
        #: These tell the columns of notions apart, where the other settings tell rows apart.
        self.of_notions = [OF_NOTION + key for key in sorted(varied)]
        self.names = [*self.cells.columns[1:], *self.algorithms.columns, *self.of_notions]

    @classmethod
    def of(cls, run: Run) -> "RunSettings":
        algorithms = (name for plan in run.planned.values() for name in plan.algorithms)
        plugins = Plugins.from_dict(run.manifest.plugins or {})
        return cls(run.cells, algorithms, run.metrics, plugins, run.notions)

    def in_order(self, algorithms: Iterable[str]) -> list[str]:
        """The registry's order, the user's own, then questions. Variants go by their parameters."""
        places = {name: place for place, name in enumerate(ALGORITHMS)}

        def key(algorithm: str) -> tuple:
            family, values = self.roster.family(algorithm), self.roster.parameters(algorithm)
            place = places.get(family, len(places)), self.roster.is_question(algorithm), family
            parameters = [(name, sort_key(value)) for name, value in _flat("", values).items()]
            return place, sorted(parameters), algorithm

        return sorted(set(algorithms), key=key)

    def levels(self, column: pd.Series) -> list[Any]:
        return self.in_order(column) if column.name == "algorithm" else levels(column)

    def are_questions(self, frame: pd.DataFrame) -> pd.Series:
        """For each row, whether its algorithm is a question."""
        names = frame["algorithm"]
        return names.isin(list(filter(self.roster.is_question, set(names))))

    def canonical(self, name: str) -> str:
        """An id of a question or a notion as the run spells it. Any other name stays as it is."""
        return self.results.canonical(self.roster.canonical(name))

    def column(self, name: str, *also: str) -> str:
        """The setting that a user means. A parameter needs no prefix unless two share a name."""
        if name in (*self.names, *also):
            return name
        owner, _, parameter = name.rpartition(".")
        if owner in self.plugins.algorithms and OF_ALGORITHM + parameter in self.names:
            return OF_ALGORITHM + parameter
        fitting = [known for known in self.names if known.partition(".")[2] == name]
        if len(fitting) != 1:
            error = unknown("setting", name, fitting or [*self.names, *also])
            # Another sweep of the same experiment may well have this parameter.
            raise NotApplicable(str(error)) if owner else error
        return fitting[0]

    def select(self, where: Mapping[str, Any] | None) -> Selection:
        if not isinstance(where := where or {}, Mapping):
            raise InputError(f"where must be a mapping, such as {{'agents': 3}}, not {where!r}")
        cells, algorithms, chosen = self.cells, self.algorithms, {}
        for key, wanted in where.items():
            name = self.column(str(key), "cell")
            if name in self.of_notions:
                raise InputError(f"where cannot choose {name}: name the notion under y")
            whole = self.cells if name in self.cells else self.algorithms
            chosen[name] = self._matching(name, wanted, self.levels(whole[name]))
            passed = whole.index[[value in chosen[name] for value in _values(whole[name])]]
            if whole is self.cells:
                cells = cells[cells.index.isin(passed)]
            else:
                algorithms = algorithms[algorithms.index.isin(passed)]
        ids = set(cells["cell"])
        kept = {key: cell for key, cell in self._cells.items() if key in ids}
        selection = Selection(kept, list(algorithms["algorithm"]), chosen)
        if where and (cells.empty or algorithms.empty):
            raise NotApplicable(f"nothing in this run has all of: {selection}")
        return selection

    def _algorithms_frame(self, ids: list[str]) -> pd.DataFrame:
        """A built-in's parameter is a setting only if some id names it."""
        named = {key for name in ids for key in self.roster.given(name)}
        records = []
        for name in ids:
            values = self.roster.parameters(name)
            if not self.roster.is_own(name):
                values = {key: value for key, value in values.items() if key in named}
            records.append({"algorithm": name} | _flat(OF_ALGORITHM, values))
        return _frame(records, ["algorithm", *_prefixed(OF_ALGORITHM, records)])

    def _matching(self, name: str, wanted: Any, known: list[Any]) -> list[Any]:
        """The values in `known` that a filter's value, range or list of those stands for."""
        is_list = isinstance(wanted, Iterable) and not isinstance(wanted, str | Mapping)
        found = []
        for one in list(wanted) if is_list else [wanted]:
            if name == "algorithm":
                fitting = [value for value in known if self.roster.matches(str(one), value)]
            else:
                fitting = [value for value in known if _fits(name, value, one)]
            if not fitting:
                choices = [setting_value(name, value) for value in known if value is not None]
                if len(choices) > _MOST_CHOICES:
                    choices[_MOST_CHOICES:] = [f"and {len(choices) - _MOST_CHOICES:,} more"]
                raise NotApplicable(str(unknown(f"{name} in this run", shareable(one), choices)))
            found += fitting
        return [value for value in known if value in found]


def settings_frame(cells: Mapping[str, Cell], varied_only: bool = True) -> pd.DataFrame:
    """One row for each cell, in reading order: its id, its size and all that the run varies."""
    records = [
        vars(cell) | _flat(OF_DISTRIBUTION, cell.parameters) | {"cell": name}
        for name, cell in cells.items()
    ]
    fields = [field.name for field in dataclasses.fields(Cell) if field.name != "parameters"]
    others = [n for n in (*_prefixed(OF_DISTRIBUTION, records), *fields) if n not in ALWAYS_SHOWN]
    shown = [*ALWAYS_SHOWN, *(name for name in others if not varied_only or _varies(name, records))]
    records.sort(key=lambda record: [sort_key(record.get(name)) for name in (*shown, "cell")])
    frame = _frame(records, ["cell", *shown])
    return frame.astype({"cell": str, "agents": int, "goods": int, "divisible": float})


def shareable(value: Any) -> Any:
    """Plain data without the secrets of its URIs, which an older release may have stored."""
    if isinstance(value, dict):
        return {key: shareable(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [shareable(entry) for entry in value]
    return without_secrets(value) if isinstance(value, str) else value


def setting_name(name: str) -> str:
    return _SHORT_NAMES.get(name, name)


def setting_value(name: str, value: Any) -> str:
    if pd.isna(value):
        return "default" if name.endswith("_budget") else ABSENT
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def listed(name: str, values: list[Any]) -> str:
    texts = [setting_value(name, value) for value in values]
    if len(texts) > 8 and not any(value is None or isinstance(value, str) for value in values):
        return f"{len(texts)} values from {texts[0]} to {texts[-1]}"
    return some_of(texts, 8)


def levels(column: pd.Series) -> list[Any]:
    """The distinct values of a setting in reading order, with None for a missing one."""
    return sorted(set(_values(column.drop_duplicates())), key=sort_key)


def sort_key(value: Any) -> tuple[int, Any]:
    """Orders the values of a setting: the missing one, then numbers, then text."""
    if pd.isna(value):
        return (0, 0)
    return (2, value) if isinstance(value, str) else (1, value)


def _fits(name: str, value: Any, wanted: Any) -> bool:
    if value is None or not isinstance(wanted, str):
        return value == wanted or (str(wanted).lower() in ("null", "default") and value is None)
    if isinstance(value, str):
        return value.startswith(wanted) if name == "cell" else value == without_secrets(wanted)
    if ends := _RANGE.fullmatch(wanted):
        return float(ends[1] or "-inf") <= value <= float(ends[2] or "inf")
    try:
        if "/" in wanted:
            return value == float(Fraction(wanted))
        return value == json.loads(wanted.lower())
    except (ValueError, ArithmeticError):
        return False


def _values(column: pd.Series) -> list[Any]:
    return [None if pd.isna(value) else value for value in column.tolist()]


def _flat(prefix: str, parameters: Mapping[str, Any]) -> dict[str, Any]:
    return {
        prefix + name: json.dumps(v, ensure_ascii=False) if isinstance(v, list | dict) else v
        for name, v in shareable(dict(parameters)).items()
    }


def _prefixed(prefix: str, records: list[dict[str, Any]]) -> list[str]:
    return sorted({key for record in records for key in record if key.startswith(prefix)})


def _varies(name: str, records: list[dict[str, Any]]) -> bool:
    """A distribution's parameter varies only if it does so within one distribution."""
    seen: dict[str, set] = {}
    for record in records:
        family = record["distribution"] if name.startswith(OF_DISTRIBUTION) else ""
        seen.setdefault(family, set()).add(record.get(name))
    return any(len(values) > 1 for values in seen.values())


def _frame(records: list[dict[str, Any]], names: list[str]) -> pd.DataFrame:
    columns = {name: [record.get(name) for record in records] for name in names}
    # Left to itself, pandas would turn whole numbers into floats beside a missing one.
    return pd.DataFrame(
        {n: pd.Series(each, dtype=object if None in each else None) for n, each in columns.items()}
    )
