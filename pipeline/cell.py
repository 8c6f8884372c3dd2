"""A cell: one point of a sweep's grid. With an index, it determines an instance and its rows.

Stored rows name their cell by its id, which ends in a hash of its settings. So nothing that enters
`Cell.id` may change, or stored runs would no longer open. A new setting needs a default, under
which every cell keeps its id.
"""

import dataclasses
import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any

from pipeline.validation import Between, OneOf, annotations_of, read_setting
from subdiv.errors import InputError

#: The parameter of `files` that says how single files are read. It stays out of a cell's id, so
#: that a stored cell can keep its instances when a later release would read its files otherwise.
READ_AS = "read_as"
PARETO_MODES = ("skip", "check", "improve")

#: The readable part of an id shows these, but for `parameters`, which are listed one by one.
_SHOWN_IN_ID = ("distribution", "agents", "goods", "divisible", "parameters")


def _read_epsilon(key: str, value: Any) -> float:
    epsilon = read_setting(key, value, float)
    if not 0 <= epsilon < 1:
        raise InputError(f"{key} must be at least 0 and below 1, not {epsilon:g}")
    return epsilon


@dataclass(frozen=True)
class Cell:
    """One combination of a sweep's settings. Each field is the config key of the same name."""

    distribution: str
    agents: Annotated[int, Between(1, 10_000)]
    goods: Annotated[int, Between(0, 1_000_000)]
    #: The distribution's own parameters, as plain JSON values.
    parameters: dict[str, Any] = field(default_factory=dict, hash=False)
    divisible: Annotated[float, Between(0, 1)] = 0.0
    divisibility: str = "independent"
    zeros: Annotated[float, Between(0, 1)] = 0.0
    #: Above 1, divisible goods are cakes of this many equal segments.
    segments: Annotated[int, Between(1, 1000)] = 1
    seed: Annotated[int, Between(0, 2**63 - 1)] = 0
    epsilon: Annotated[float, _read_epsilon] = 0.0
    #: Nodes for each maximin share, and for each solver call. None means the built-in default.
    node_budget: Annotated[int | None, Between(0, 2**62)] = None
    solver_budget: Annotated[int | None, Between(0, 2**62)] = None
    pareto: Annotated[str, OneOf(PARETO_MODES)] = "skip"

    @property
    def naming_parameters(self) -> dict[str, Any]:
        """The parameters that its id and its rows record."""
        if self.distribution != "files":
            return self.parameters
        return {name: value for name, value in self.parameters.items() if name != READ_AS}

    def is_same_as(self, other: "Cell") -> bool:
        """Whether the two differ at most in how single files are read."""
        mine = replace(self, parameters=self.naming_parameters)
        return mine == replace(other, parameters=other.naming_parameters)

    @cached_property
    def id(self) -> str:
        """A readable name, safe in a path, that differs whenever a setting does."""
        # Settings at their default stay out, so that a new setting leaves old ids as they are.
        settings = {
            setting.name: getattr(self, setting.name)
            for setting in dataclasses.fields(self)
            if getattr(self, setting.name) != setting.default
        }
        settings["parameters"] = self.naming_parameters
        digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:12]
        name = re.sub(r"[^A-Za-z0-9_]+", "_", self.distribution).lstrip("_")
        return f"{name}-n{self.agents}-m{self.goods}-d{self.divisible:g}-{digest}"


@dataclass(frozen=True)
class CellRange:
    """The instances of a cell from index `start` up to `stop`."""

    cell: Cell
    start: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.start


def distinctions(cells: Mapping[str, Cell]) -> dict[str, str]:
    """For each id, the settings that vary among these cells and that the id does not show.

    >>> distinctions({"a": Cell("binary", 2, 4), "b": Cell("binary", 3, 4, seed=1)})
    {'a': 'seed=0', 'b': 'seed=1'}
    """
    settings = {key: _hidden_settings(cell) for key, cell in cells.items()}
    first_seen: dict[str, object] = {}
    varied = set()
    for of_cell in settings.values():
        for name, value in of_cell.items():
            if first_seen.setdefault(name, value) != value:
                varied.add(name)
    return {
        key: " ".join(f"{name}={value}" for name, value in of_cell.items() if name in varied)
        for key, of_cell in settings.items()
    }


def _hidden_settings(cell: Cell) -> dict[str, object]:
    hidden = {f"distribution.{name}": value for name, value in cell.naming_parameters.items()}
    for name in annotations_of(Cell):
        if name not in _SHOWN_IN_ID:
            hidden[name] = getattr(cell, name)
    return hidden
