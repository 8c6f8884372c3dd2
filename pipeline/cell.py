"""A cell: one point of a sweep's grid. With an index, it determines an instance and its rows."""

import dataclasses
import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

#: The one parameter that does not name a cell. It lets a stored cell keep the instances that it had
#: when a later release reads its files otherwise.
READ_AS = "read_as"


@dataclass(frozen=True)
class Cell:
    distribution: str
    agents: int
    goods: int
    #: The distribution's own parameters, as plain JSON values.
    parameters: dict[str, Any] = field(default_factory=dict, hash=False)
    divisible: float = 0.0
    divisibility: str = "independent"
    zeros: float = 0.0
    #: Above 1, divisible goods are cakes with breakpoints on a grid of this many segments.
    segments: int = 1
    seed: int = 0
    epsilon: float = 0.0
    #: Nodes for each share's search, and for each solver call. None means the built-in default.
    node_budget: int | None = None
    solver_budget: int | None = None
    #: "skip", "check" or "improve".
    pareto: str = "skip"

    @property
    def naming_parameters(self) -> dict[str, Any]:
        """The parameters that its id and its rows record."""
        if self.distribution != "files":
            return self.parameters
        return {name: value for name, value in self.parameters.items() if name != READ_AS}

    def is_same_as(self, other: "Cell") -> bool:
        """Whether the two differ at most in how single files are read."""
        mine, theirs = (replace(c, parameters=c.naming_parameters) for c in (self, other))
        return mine == theirs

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


_SPELLED_OUT = ("id", "distribution", "parameters", "agents", "goods", "divisible")


def distinctions(cells: Mapping[str, Cell]) -> dict[str, str]:
    """For each id, the settings that vary among these cells and that no id spells out."""
    settings = {key: _hidden_settings(cell) for key, cell in cells.items()}
    first: dict[str, object] = {}
    varied = {
        k for each in settings.values() for k, v in each.items() if first.setdefault(k, v) != v
    }
    return {
        key: " ".join(f"{name}={value}" for name, value in each.items() if name in varied)
        for key, each in settings.items()
    }


def _hidden_settings(cell: Cell) -> dict[str, object]:
    own = {f"distribution.{name}": value for name, value in cell.naming_parameters.items()}
    return own | {name: value for name, value in vars(cell).items() if name not in _SPELLED_OUT}
