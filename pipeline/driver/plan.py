"""Expand an experiment's blocks into cells, with the instances that each algorithm gets.

Blocks may overlap, and a distribution may turn different settings into the same cell. A plan has
each cell once, by its id, with the most instances that any block asks for. So no row is planned
twice. Whatever would make a cell fail is refused here, before anything is written.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

from pipeline.cell import Cell
from pipeline.config.schema import MAX_CELLS, Block, Experiment
from pipeline.generate import instance_limit, prepare
from pipeline.plugins import Plugins
from pipeline.store.manifest import Planned
from pipeline.store.schema import results_schema
from subdiv.errors import InputError
from subdiv.text.phrases import counted


@dataclass
class Plan:
    """The rows that a sweep is to hold. Cells go by their ids."""

    cells: dict[str, Cell] = field(default_factory=dict)
    planned: dict[str, Planned] = field(default_factory=dict)
    #: Every algorithm that was asked for, in that order.
    asked: list[str] = field(default_factory=list)
    #: For each algorithm, the numbers of agents that it does not fit.
    skipped: dict[str, set[int]] = field(default_factory=dict)
    #: Cells whose distribution has fewer instances than were asked for.
    exhausted: set[str] = field(default_factory=set)
    #: For each distribution that set a size of its own, the sizes as agents and goods.
    resized: dict[str, set[tuple[int, int]]] = field(default_factory=dict)

    @property
    def instances(self) -> int:
        return sum(planned.instances for planned in self.planned.values())

    @property
    def rows(self) -> int:
        return sum(planned.rows for planned in self.planned.values())

    @property
    def algorithms(self) -> list[str]:
        """Those of `asked` that have rows in some cell."""
        used = {name for planned in self.planned.values() for name in planned.by_algorithm}
        return [name for name in self.asked if name in used]

    def add(self, cell: Cell, planned: Planned) -> None:
        """Include these rows, beside any that the cell has already."""
        if self.cells.setdefault(cell.id, cell) != cell:
            raise InputError(f"two different cells have the id {cell.id}: change a value of one")
        self.planned[cell.id] = self.planned.get(cell.id, Planned({})) | planned
        if len(self.cells) > MAX_CELLS:
            raise InputError(f"the data makes more than the limit of {MAX_CELLS:,} cells")


def make_plan(experiment: Experiment) -> Plan:
    """Plan an experiment. Raises `InputError` for a bad cell, or if there is nothing to run."""
    results_schema(experiment.metrics, experiment.notions)  # which refuses clashing columns
    asked_for = (name for block in experiment.blocks for name in block.algorithms)
    plan = Plan(asked=list(dict.fromkeys(asked_for)))
    for block in experiment.blocks:
        for asked in block.cells():
            for cell in prepare(asked, experiment.plugins):
                if (cell.agents, cell.goods) != (asked.agents, asked.goods):
                    plan.resized.setdefault(cell.distribution, set()).add((cell.agents, cell.goods))
                _plan_cell(plan, cell, block, experiment.plugins)
    if not plan.cells:
        reasons = "; ".join(describe_skips(plan, experiment.plugins))
        raise InputError(f"nothing to run: {reasons or 'no cell has any instance'}")
    check_plan(plan, experiment)
    return plan


def check_plan(plan: Plan, experiment: Experiment) -> None:
    """Write out each notion and question for each size, which shows any mistake in them."""
    plugins = experiment.plugins
    if "value" in experiment.metrics and any(map(plugins.question, plan.algorithms)):
        raise InputError("a question's number goes into the column value: rename that metric")
    by_size: dict[tuple[int, int], dict[str, int]] = {}
    for key, cell in plan.cells.items():
        by_size.setdefault((cell.agents, cell.goods), {}).update(plan.planned[key].by_algorithm)
    for size, algorithms in by_size.items():
        for notion in experiment.notions:
            plugins.notion(notion).conditions(*size)
        for algorithm in algorithms:
            plugins.algorithm(algorithm).check_size(*size)


def describe_skips(plan: Plan, plugins: Plugins) -> Iterator[str]:
    """A clause for each group of algorithms that are skipped in the same cells."""
    groups: dict[tuple[int, str], list[str]] = {}
    for name in plan.asked:
        if name not in plan.skipped:
            continue
        needed = plugins.algorithm(name).agents
        assert needed is not None
        groups.setdefault((needed, _either(sorted(plan.skipped[name]))), []).append(name)
    for (needed, counts), names in groups.items():
        verb = "needs" if len(names) == 1 else "need"
        yield f"{', '.join(names)} {verb} {counted(needed, 'agent')}, not {counts}"


def _either(counts: list[int]) -> str:
    """Such as "3, 4 or 5". The middle of a long list is left out."""
    texts = [str(count) for count in counts]
    if len(texts) > 6:
        texts[4:-1] = ["..."]
    return texts[0] if len(texts) == 1 else f"{', '.join(texts[:-1])} or {texts[-1]}"


def _plan_cell(plan: Plan, cell: Cell, block: Block, plugins: Plugins) -> None:
    """Add a cell with those of the block's algorithms that fit its number of agents."""
    limit = instance_limit(cell)
    count = block.instances if limit is None else min(block.instances, limit)
    counts = {}
    for name in block.algorithms:
        if plugins.algorithm(name).supports(cell.agents):
            counts[name] = count
        else:
            plan.skipped.setdefault(name, set()).add(cell.agents)
    if counts and count:
        plan.add(cell, Planned(counts))
        if count < block.instances:
            plan.exhausted.add(cell.id)
