"""Bad instances, found by search. Each index is a chain of annealing, and gives its worst point."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Annotated

import numpy as np

from pipeline.cell import Cell, CellRange
from pipeline.generate.divisibility import require_model
from pipeline.generate.parameters import Between, read_parameters, read_setting
from pipeline.generate.streams import generator, own_seeds
from pipeline.plugins import Plugin, Plugins
from pipeline.plugins.plugin import CallLimits
from subdiv.engine.registry import EXISTENCE_IDS
from subdiv.errors import InputError
from subdiv.model.batch import Batch
from subdiv.model.instance import Instance
from subdiv.own.ids import split_id

if TYPE_CHECKING:
    from subdiv.engine.outcome import Outcome
    from subdiv.engine.study import Study
    from subdiv.search.annealing import Chain
    from subdiv.search.objectives import Objective

#: Annealing changes a value or two in a step, which gets nowhere in a larger table.
MOST_VALUES = 1000
#: Values grow 32-fold in a chain, and must stay within the compiled code's 64 bits.
LARGEST_VALUE = 10**7


@dataclass
class SearchParameters:
    goal: str = "lowest_ratio"
    algorithm: str = "best_mms"
    notion: str | None = None
    measure: str | None = None
    evaluations: Annotated[int | None, Between(1, 10**9)] = None
    positive: bool = False
    identical: bool = False
    levels: list[int] | None = None
    start: str | None = None
    #: Filled in. The instances depend on the algorithm and on any own notion or metric, so another
    #: version of one makes another cell.
    version: str | None = None

    def __post_init__(self) -> None:
        if self.notion is not None and self.goal != "violation":
            raise InputError(f"a notion is what the goal violation breaks, not {self.goal}")
        if self.measure is not None and self.goal not in ("lowest", "highest"):
            raise InputError(f"a measure is for the goals lowest and highest, not {self.goal}")
        if self.levels is not None:
            limits = int(self.positive), LARGEST_VALUE
            levels = sorted(read_setting("a level", each, int, limits) for each in self.levels)
            if len(levels) != 2 or not levels[1]:
                raise InputError(f"the levels must be two values, not both 0, but are {levels}")
            self.levels = levels


def fit(cell: Cell, parameters: SearchParameters, plugins: Plugins | None) -> list[Cell]:
    plugins = plugins or Plugins()
    require_model(cell)
    if cell.segments > 1:
        raise InputError("a search moves no cakes, so segments must be 1")
    if starts := read_starts(parameters.start):
        cell = replace(cell, agents=len(starts[0].agents), goods=len(starts[0].goods))
    if cell.agents < 2 or not 0 < cell.agents * cell.goods <= MOST_VALUES:
        raise InputError(
            f"a search takes at least 2 agents and 1 good, and at most {MOST_VALUES:,} values, "
            f"not {cell.agents:,} x {cell.goods:,}"
        )
    settings = asdict(replace(parameters, version=_version(parameters, plugins)))
    if parameters.measure is None:  # which leaves the ids of stored cells as they are
        del settings["measure"]
    cell = replace(cell, zeros=0.0, parameters=settings)
    chain = chain_of(cell, 0, plugins)
    chain.objective.check_size(cell.agents, cell.goods)
    for start in starts:
        if (len(start.agents), len(start.goods)) != (cell.agents, cell.goods):
            raise InputError("the instances to start from must all have one size")
        if breach := chain.space.breach(start):
            raise InputError(f"the search cannot start outside what was asked, and {breach}")
    return [cell]


def batches(
    indices: CellRange, parameters: SearchParameters, plugins: Plugins | None, time_limit: float
) -> Iterator[Batch]:
    cell, plugins = indices.cell, plugins or Plugins()
    if parameters.version != _version(parameters, plugins):
        raise InputError(
            f"{cell.id} was a search against another version of {parameters.algorithm}, "
            "or of a notion or metric of yours"
        )
    for index in range(indices.start, indices.stop):
        found = chain_of(cell, index, plugins, time_limit).run(generator(cell, "chain", index))
        batch = Batch.of(found)
        yield Batch(batch.values, batch.divisible)


def changed_in(cell: Cell, plugins: Plugins) -> int:
    """The last version of this distribution that changed the cell's chains."""
    goal, algorithm = cell.parameters["goal"], cell.parameters["algorithm"]
    is_question = algorithm in EXISTENCE_IDS and not plugins.own_algorithm(algorithm)
    return 2 if goal == "violation" or is_question else 1


def chain_of(cell: Cell, index: int, plugins: Plugins, time_limit: float | None = None) -> "Chain":
    """The chain behind an instance."""
    # Imported late, as every sweep reads this module's parameters and few need the solvers.
    from subdiv.search.annealing import Chain
    from subdiv.search.space import Space

    parameters = read_parameters(SearchParameters, cell.parameters, "search")
    objective, levels = _objective(cell, parameters, index, plugins, time_limit), parameters.levels
    space = Space(
        *(cell.agents, cell.goods, cell.divisible, cell.divisibility),
        zeros=not parameters.positive,
        identical=parameters.identical,
        levels=(levels[0], levels[1]) if levels else None,
    )
    return Chain(objective, space, index, parameters.evaluations, read_starts(parameters.start))


def _objective(
    cell: Cell, parameters: SearchParameters, index: int, plugins: Plugins, time_limit: float | None
) -> "Objective":
    """Each call of own code gets the random numbers that the chain's row will get."""
    from subdiv.engine.study import Study
    from subdiv.search.objectives import Objective, notion_as_guarantee

    algorithm, measure = parameters.algorithm, parameters.measure
    own, metric = plugins.own_algorithm(algorithm), plugins.metrics.get(measure or "")
    notion = plugins.notion(parameters.notion) if parameters.notion else None
    # After a time-out the chain ends, so the other walkers need not wait for theirs.
    limits = CallLimits(time_limit, fail_fast=True)

    def allocate_own(study: "Study") -> "Outcome":
        assert own is not None
        seeds = own_seeds(cell, "algorithms", own.id, np.full(len(study.batch), index))
        return own.allocate(split_id(algorithm)[1], study.shares, seeds, limits)[0]

    def measure_own(study: "Study", outcome: "Outcome") -> None:
        assert metric is not None
        seeds = own_seeds(cell, "metrics", metric.id, np.full(len(study.batch), index))
        outcome.add_metric(metric.id, *metric.measure(study.shares, outcome, seeds, limits)[0])

    settings = ("epsilon", "node_budget", "solver_budget", "pareto")
    return Objective(
        parameters.goal,
        algorithm,
        notion_as_guarantee(notion) if notion else plugins.algorithm(algorithm).guarantee,
        partial(Study, **{name: getattr(cell, name) for name in settings}),
        allocate_own if own else None,
        is_uncompiled=bool(metric or (own and not own.is_compiled)),
        notion=notion,
        measure=measure,
        measure_own=measure_own if metric else None,
        own_notions=plugins.own_notions,
    )


def write_starts(instances: list[Instance]) -> str:
    """As the parameter `start`. The cell then holds them, so workers and replay need no file.

    >>> write_starts([Instance([[2, "1/2"], [3, 1]], [[0, 1], [0, 0]])])
    '4 1d / 3 1'
    """
    tables = []
    for instance in instances:
        if instance.has_cakes:
            raise InputError("a search moves no cakes, so it cannot start from one")
        rows = []
        for row, flags in zip(
            Batch.of(instance).values[0].tolist(), instance.divisible, strict=True
        ):
            if (largest := max(row, default=0)) > LARGEST_VALUE:
                row = [-(-value * LARGEST_VALUE // largest) for value in row]
            rows.append(" ".join(f"{v}{'d' * flag}" for v, flag in zip(row, flags, strict=True)))
        tables.append(" / ".join(rows))
    return "; ".join(tables)


def read_starts(text: str | None) -> list[Instance]:
    """The inverse of `write_starts`."""
    starts = []
    for table in text.split(";") if text else ():
        rows = [row.split() for row in table.split("/")]
        digits = [[cell.removesuffix("d") for cell in row] for row in rows]
        if not all(
            cell.isdecimal() and len(cell) < 20 and int(cell) <= LARGEST_VALUE
            for row in digits
            for cell in row
        ):
            raise InputError(
                f"distribution.start is a table of whole numbers up to {LARGEST_VALUE:,}, such as "
                "'2 1d / 3 1'. For a file or a run, give `subdiv search` the key start=PATH"
            )
        values = [list(map(int, row)) for row in digits]
        starts.append(Instance(values, [[cell.endswith("d") for cell in row] for row in rows]))
    return starts


def _version(parameters: SearchParameters, plugins: Plugins) -> str:
    """That of the algorithm, and the digests of the own notions and the own metric that steer."""
    entry, question = (
        plugins.algorithm(parameters.algorithm),
        plugins.question(parameters.algorithm),
    )
    notions = [*entry.guarantee.notions, *(question.all_notions if question else ())]
    if parameters.notion:
        notions.append(plugins.notion(parameters.notion))
    own = [plugins.notions[each.name] for each in notions if not each.is_built_in]
    if parameters.measure in plugins.metrics:
        own.append(plugins.metrics[parameters.measure])
    first = entry.code_hash if isinstance(entry, Plugin) else str(entry.version)
    return "-".join([first, *dict.fromkeys(plugin.code_hash for plugin in own)])
