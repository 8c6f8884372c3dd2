"""Who can divide what. A model draws a threshold for each agent and good.

She can divide the good where the cell's `divisible` is above the threshold. So raising
`divisible` only ever adds divisible goods, and the models share their random numbers.
"""

from dataclasses import dataclass

import numpy as np

from pipeline.cell import Cell, CellRange
from pipeline.generate.integers import Shape
from pipeline.generate.streams import Sampler, draw_rows
from subdiv.text.phrases import unknown

#: Stands in a cell's `divisibility` where its instances bring their own.
GIVEN = "given"


@dataclass(frozen=True)
class DivisibilityModel:
    """A way to draw thresholds, as an array [instances, agents, goods]."""

    summary: str
    thresholds: Sampler


def _independent(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    return rng.random(shape)


def _objective(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    """Every agent takes the first agent's thresholds."""
    return rng.random(shape)[:, np.zeros(shape[1], dtype=np.intp)]


def _by_type(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    """Agents take the thresholds of the first and the second agent in turn."""
    return rng.random(shape)[:, np.arange(shape[1]) % 2]


def _conflicting(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    """One random agent takes the first agent's threshold, and the others can never divide."""
    count, agents, goods = shape
    thresholds = rng.random(shape)[:, :1]
    divider = rng.integers(agents, size=(count, 1, goods))
    return np.where(divider == np.arange(agents)[:, None], thresholds, np.inf)


DIVISIBILITY_MODELS = {
    "independent": DivisibilityModel("each agent decides on each good by herself", _independent),
    "objective": DivisibilityModel("all agents agree on each good", _objective),
    "by_type": DivisibilityModel("agents alternate between two types, which decide", _by_type),
    "conflicting": DivisibilityModel("at most one agent can divide a good", _conflicting),
}


def require_model(cell: Cell) -> None:
    """Refuse a cell whose `divisibility` names no model."""
    if not isinstance(cell.divisibility, str) or cell.divisibility not in DIVISIBILITY_MODELS:
        raise unknown("divisibility", cell.divisibility, DIVISIBILITY_MODELS)


def draw_flags(indices: CellRange) -> np.ndarray:
    """Who can divide what, as flags [instances, agents, goods]."""
    cell = indices.cell
    if not cell.divisible:
        return np.zeros((len(indices), cell.agents, cell.goods), dtype=bool)
    thresholds = draw_rows(indices, "divisible", DIVISIBILITY_MODELS[cell.divisibility].thresholds)
    return np.ascontiguousarray(thresholds < cell.divisible)
