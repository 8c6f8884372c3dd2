"""The config keys and the checked form of an experiment. conf/config.yaml holds the defaults."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Annotated, Any

from pipeline.backends import ClusterConfig
from pipeline.cell import Cell
from pipeline.plugins import Plugins
from pipeline.store.manifest import REPORT_KEYS
from pipeline.validation import Between, annotations_of

MAX_CELLS = 100_000

#: Config keys with their values, as a file or the command line gives them.
Settings = dict[str, Any]

#: The keys that may be swept, with their annotations: a cell's settings, beside its distribution.
AXES = {
    name: annotation
    for name, annotation in annotations_of(Cell).items()
    if name not in ("distribution", "parameters")
}
#: The two axes of which one may be a formula in the other.
SIZES = ("agents", "goods")
BLOCK_KEYS = ("distribution", *AXES, "instances", "algorithms")


@dataclass(frozen=True)
class SweptDistribution:
    """A distribution, with the values to sweep for each of its parameters."""

    name: str
    parameters: dict[str, list[Any]]


@dataclass(frozen=True)
class Block:
    """Every combination of some settings: one entry of `grids`, or a whole plain experiment."""

    distributions: tuple[SweptDistribution, ...]
    #: The values to sweep, for each of `AXES`. One of `SIZES` may hold formulas, as text.
    axes: dict[str, list[Any]]
    #: The pairs of agents and goods that those give.
    sizes: tuple[tuple[int, int], ...]
    instances: Annotated[int, Between(1, 10**12)]
    algorithms: tuple[str, ...]

    @property
    def cell_count(self) -> int:
        """How many cells `cells` gives."""
        points = sum(math.prod(map(len, each.parameters.values())) for each in self.distributions)
        return points * len(self.sizes) * math.prod(map(len, self._other_axes.values()))

    def cells(self) -> Iterator[Cell]:
        """Each combination as it was asked for. A distribution may still set its own size."""
        for distribution in self.distributions:
            for parameters in combinations(distribution.parameters):
                others = combinations(self._other_axes)
                for (agents, goods), settings in itertools.product(self.sizes, others):
                    yield Cell(distribution.name, agents, goods, parameters, **settings)

    @property
    def _other_axes(self) -> dict[str, list[Any]]:
        return {key: values for key, values in self.axes.items() if key not in SIZES}


def combinations(swept: dict[str, list[Any]]) -> Iterator[dict[str, Any]]:
    """Each way to pick one value for every key. The last key changes fastest."""
    return (dict(zip(swept, each, strict=True)) for each in itertools.product(*swept.values()))


@dataclass(frozen=True)
class Options:
    """How to run. None of these decides which rows a run holds."""

    output: str
    workers: Annotated[int | None, Between(0, 1_000_000)]
    save_instances: bool
    fail_fast: bool
    time_limit: Annotated[float, Between(0.001, 1_000_000)]
    dry_run: bool
    #: The algorithms whose stored rows are to be computed again.
    replace: tuple[str, ...] = ()


OPTIONS = annotations_of(Options)
KEYS = (
    "experiment",
    *BLOCK_KEYS,
    "grids",
    "plugins",
    "notions",
    "metrics",
    "cluster",
    *OPTIONS,
    *REPORT_KEYS,
)


@dataclass(frozen=True)
class Experiment:
    """All that a sweep was asked to do, checked."""

    name: str
    blocks: tuple[Block, ...]
    metrics: tuple[str, ...]
    plugins: Plugins
    cluster: ClusterConfig
    options: Options
    #: An experiment file that repeats this sweep. It holds no secrets, and no `replace`.
    resolved: dict[str, Any]
    #: What the user should know about how the config was read.
    notes: list[str] = field(default_factory=list)
    #: The output is filled in from `${...}`, so the same command may name another one next time.
    output_varies: bool = False
    #: The ids of the notions that get a column beside the standard six.
    notions: tuple[str, ...] = ()

    @property
    def has_report_keys(self) -> bool:
        return any(key in self.resolved for key in REPORT_KEYS)
