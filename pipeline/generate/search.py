"""The distribution `search`, whose instance i is the worst one that chain i of annealing finds.

A chain depends only on its cell and its index, like any other instance. So a search is an ordinary
sweep, which can be spread over workers, resumed and replayed. `subdiv.search` has the annealing.
"""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Annotated

import numpy as np

from pipeline.cell import Cell, CellRange
from pipeline.generate.divisibility import require_model
from pipeline.generate.parameters import read_parameters
from pipeline.generate.streams import generator, own_seeds
from pipeline.plugins import Plugin, Plugins
from pipeline.plugins.plugin import CallLimits
from pipeline.validation import Between, read_setting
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
    #: What the goal `violation` is to break, in place of the algorithm's guarantee.
    notion: str | None = None
    #: The column of the goals `lowest` and `highest`.
    measure: str | None = None
    #: For each chain. None leaves it to the chain's method.
    evaluations: Annotated[int | None, Between(1, 10**9)] = None
    #: Whether no value may be 0, and whether all agents must have the same values.
    positive: bool = False
    identical: bool = False
    #: The only two values that may occur.
    levels: list[int] | None = None
    #: The instances to start from, as `write_starts` gives them.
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
    """The cell with its size and version filled in. Refuses a search that cannot run."""
    plugins = plugins or Plugins()
    require_model(cell)
    if cell.segments > 1:
        raise InputError("a search moves no cakes, so segments must be 1")
    starts = read_starts(parameters.start)
    if starts:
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
        breach = chain.space.breach(start)
        if breach:
            raise InputError(f"the search cannot start outside what was asked, and {breach}")
    return [cell]


def batches(
    indices: CellRange, parameters: SearchParameters, plugins: Plugins | None, time_limit: float
) -> Iterator[Batch]:
    """Run each chain in the range, and give its result as a batch of one."""
    cell = indices.cell
    plugins = plugins or Plugins()
    if parameters.version != _version(parameters, plugins):
        raise InputError(
            f"{cell.id} was a search against another version of {parameters.algorithm}, "
            "or of a notion or metric of yours"
        )
    for index in range(indices.start, indices.stop):
        found = chain_of(cell, index, plugins, time_limit).run(generator(cell, "chain", index))
        batch = Batch.of(found)
        yield Batch(batch.values, batch.divisible)  # plain arrays, as other distributions give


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
    objective = _objective(cell, parameters, index, plugins, time_limit)
    levels = parameters.levels
    space = Space(
        agents=cell.agents,
        goods=cell.goods,
        divisible=cell.divisible,
        divisibility=cell.divisibility,
        zeros=not parameters.positive,
        identical=parameters.identical,
        levels=(levels[0], levels[1]) if levels else None,
    )
    return Chain(objective, space, index, parameters.evaluations, read_starts(parameters.start))


def _objective(
    cell: Cell, parameters: SearchParameters, index: int, plugins: Plugins, time_limit: float | None
) -> "Objective":
    """The chain's objective. Each call of own code gets the random numbers of the chain's row."""
    from subdiv.engine.study import Study
    from subdiv.search.objectives import Objective, notion_as_guarantee

    algorithm, measure = parameters.algorithm, parameters.measure
    own = plugins.own_algorithm(algorithm)
    metric = plugins.metrics.get(measure) if measure else None
    notion = plugins.notion(parameters.notion) if parameters.notion else None
    # After a time-out the chain ends, so the rest of its population need not wait for theirs.
    limits = CallLimits(time_limit, fail_fast=True)

    def allocate_own(study: "Study") -> "Outcome":
        assert own is not None
        seeds = own_seeds(cell, "algorithms", own.id, np.full(len(study.batch), index))
        _, own_parameters = split_id(algorithm)
        outcome, _ = own.allocate(own_parameters, study.shares, seeds, limits)
        return outcome

    def measure_own(study: "Study", outcome: "Outcome") -> None:
        assert metric is not None
        seeds = own_seeds(cell, "metrics", metric.id, np.full(len(study.batch), index))
        outcome.add_metric(metric.id, *metric.measure(study.shares, outcome, seeds, limits)[0])

    guarantee = notion_as_guarantee(notion) if notion else plugins.algorithm(algorithm).guarantee
    study_of = partial(
        Study,
        epsilon=cell.epsilon,
        node_budget=cell.node_budget,
        solver_budget=cell.solver_budget,
        pareto=cell.pareto,
    )
    return Objective(
        goal=parameters.goal,
        algorithm=algorithm,
        guarantee=guarantee,
        study_of=study_of,
        allocate_own=allocate_own if own else None,
        is_uncompiled=bool(metric or (own and not own.is_compiled)),
        notion=notion,
        measure=measure,
        measure_own=measure_own if metric else None,
        own_notions=plugins.own_notions,
    )


def write_starts(instances: list[Instance]) -> str:
    """Instances as the text of the parameter `start`, so that workers and replay need no file.

    Each agent's values are scaled to whole numbers, and rounded up if they then pass the limit.

    >>> write_starts([Instance([[2, "1/2"], [3, 1]], [[0, 1], [0, 0]])])
    '4 1d / 3 1'
    """
    return "; ".join(_write_start(instance) for instance in instances)


def _write_start(instance: Instance) -> str:
    if instance.has_cakes:
        raise InputError("a search moves no cakes, so it cannot start from one")
    lines = []
    whole_values = Batch.of(instance).values[0].tolist()
    for values, flags in zip(whole_values, instance.divisible, strict=True):
        largest = max(values, default=0)
        if largest > LARGEST_VALUE:
            values = [math.ceil(Fraction(value * LARGEST_VALUE, largest)) for value in values]
        pairs = zip(values, flags, strict=True)
        lines.append(" ".join(f"{value}d" if flag else str(value) for value, flag in pairs))
    return " / ".join(lines)


def read_starts(text: str | None) -> list[Instance]:
    """The inverse of `write_starts`."""
    if not text:
        return []
    starts = []
    for table in text.split(";"):
        lines = [line.split() for line in table.split("/")]
        values = [[_read_value(entry) for entry in line] for line in lines]
        starts.append(Instance(values, [[entry.endswith("d") for entry in line] for line in lines]))
    return starts


def _read_value(entry: str) -> int:
    digits = entry.removesuffix("d")
    if not (digits.isdecimal() and len(digits) < 20 and int(digits) <= LARGEST_VALUE):
        raise InputError(
            f"distribution.start is a table of whole numbers up to {LARGEST_VALUE:,}, such as "
            "'2 1d / 3 1'. For a file or a run, give `subdiv search` the key start=PATH"
        )
    return int(digits)


def _version(parameters: SearchParameters, plugins: Plugins) -> str:
    """The algorithm's version, with the digests of the own notions and own metric that steer."""
    entry = plugins.algorithm(parameters.algorithm)
    notions = list(entry.guarantee.notions)
    question = plugins.question(parameters.algorithm)
    if question:
        notions += question.all_notions
    if parameters.notion:
        notions.append(plugins.notion(parameters.notion))
    own = [plugins.notions[each.name] for each in notions if not each.is_built_in]
    if parameters.measure in plugins.metrics:
        own.append(plugins.metrics[parameters.measure])
    first = entry.code_hash if isinstance(entry, Plugin) else str(entry.version)
    return "-".join([first, *dict.fromkeys(plugin.code_hash for plugin in own)])
