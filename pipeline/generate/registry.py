"""Every built-in distribution. A new one is its code, a line here and a file in conf/distribution.

Its code has one of these two functions:

- `draw(rng, shape, ...)`: random integer values of shape [instances, agents, goods]. Its further
  arguments are the distribution's parameters. Zeros, divisibility and cakes are added for it.
- `batches(indices, parameters)`: the complete instances of a `CellRange`. The type of `parameters`
  is a dataclass that declares them.

It may also have:

- `fit(cell, parameters) -> list[Cell]`, to refuse a size or to replace it by its own;
- `count(cell, parameters) -> int | None`, if it is finite;
- `data_hash(cell, parameters) -> str`, if its instances depend on more than code;
- `notes(cell, parameters) -> tuple[str, ...]`, for what a user should be told;
- `changed_in(cell, plugins) -> int`, the last version that changed this cell's instances;
- `plant(values, divisible, parameters)`, to overrule some of the model's flags in place.

The random distributions share the module `values`. There `draw` has the distribution's name, and
the other functions end in it, as in `fit_near_tight`.
"""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, get_type_hints

from pipeline.generate.parameters import parameters_of

_VALUES = "pipeline.generate.values"


@dataclass(frozen=True)
class Distribution:
    """A built-in distribution. `module` has its code, and is imported only when needed."""

    name: str
    module: str
    summary: str
    #: Its instances come complete, so a cell's divisibility, zeros and segments do not apply.
    fixes_divisibility: bool = False
    #: Its instances depend on an algorithm, so `fit` also gets the user's `plugins`, and `batches`
    #: gets those and the time limit.
    runs_algorithm: bool = False
    #: Raise it whenever the same cell and index come to give another instance.
    version: int = 1

    @cached_property
    def parameters(self) -> type:
        """The dataclass of its parameters: their names, types and defaults."""
        if draw := self.hook("draw"):
            return parameters_of(draw)
        return get_type_hints(self.hook("batches"))["parameters"]

    def hook(self, name: str) -> Callable[..., Any] | None:
        """Its function of this name, among those listed above, or None if it has none."""
        if self.module == _VALUES:
            name = self.name if name == "draw" else f"{name}_{self.name}"
        return getattr(importlib.import_module(self.module), name, None)


def _random(name: str, summary: str, version: int = 1) -> Distribution:
    return Distribution(name, _VALUES, summary, version=version)


_ENTRIES = (
    _random("uniform", "independent values, uniform from low to high"),
    _random("exponential", "independent values with an exponential tail"),
    _random("pareto", "independent values with a power-law tail"),
    _random("dirichlet", "each agent spreads a fixed number of points, as on Spliddit"),
    _random("correlated", "a common value for each good, mixed with each agent's noise"),
    _random("euclidean", "agents and goods are points, and near goods are worth more"),
    _random("attributes", "goods have qualities, and each agent weighs them in her own way"),
    _random("binary", "each value is 0 or 1"),
    _random("bivalued", "each value is low or high"),
    _random("identical", "all agents have the same uniform values"),
    _random("equal_valued", "every good has the same value for everyone"),
    _random("near_tight", "2n - 1 goods of almost equal value, where the 2/3 bound bites"),
    Distribution("files", "pipeline.generate.files", "instance files, or an earlier run's dataset"),
    Distribution(
        "exhaustive",
        "pipeline.generate.exhaustive",
        "every instance over a few values, up to renaming agents and goods",
        fixes_divisibility=True,
    ),
    Distribution(
        "construction",
        "pipeline.generate.constructions",
        "an example or impossibility from the paper",
        fixes_divisibility=True,
    ),
    Distribution(
        "search",
        "pipeline.generate.search",
        "bad instances for an algorithm, found by annealing",
        runs_algorithm=True,
        version=2,
    ),
)

DISTRIBUTIONS = {entry.name: entry for entry in _ENTRIES}
