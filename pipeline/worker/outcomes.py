"""Run a job's algorithms and metrics on one batch, with the user's own in child processes.

The work is done by `subdiv.own.batch_run`, as it is for `subdiv.evaluate`. This file gives it the
settings of the job's cell, and a callback for each plugin that seeds it from the cell.
"""

import math
from dataclasses import dataclass

import numpy as np

from pipeline.cell import Cell
from pipeline.generate.streams import own_seeds
from pipeline.plugins import Plugins
from pipeline.plugins.plugin import CallLimits
from pipeline.worker.job import Job
from subdiv.engine.outcome import Outcome
from subdiv.engine.registry import Algorithm
from subdiv.engine.study import Study
from subdiv.model.batch import Batch
from subdiv.own.batch_run import Allocator, Measure, needs_timing, run_on_batch
from subdiv.own.functions import Measured
from subdiv.own.ids import split_id
from subdiv.shares import BatchShares


@dataclass(frozen=True)
class BatchOutcomes:
    """Each algorithm's outcome on a batch, with a column for each metric."""

    batch: Batch
    #: The index of the batch's first instance within its cell.
    first_index: int
    #: How many of the batch's instances are done: fewer than all if own code stopped early.
    length: int
    outcomes: dict[str, Outcome]


def outcomes_of(
    job: Job, batch: Batch, first_index: int, patience: float = math.inf
) -> BatchOutcomes:
    """Run the job's algorithms and metrics on a batch of its instances.

    Own code may be slow on any instance, so each function begins no further one after `patience`
    seconds. The caller must come back for the instances that were not reached.
    """
    if not job.algorithms:
        return BatchOutcomes(batch, first_index, len(batch), {})
    cell = job.cell
    plugins = job.plugins or Plugins()
    limits = CallLimits(job.time_limit, patience, job.fail_fast)
    algorithms = {name: _algorithm(name, plugins, cell, limits) for name in job.algorithms}
    metrics = {name: _metric(name, plugins, cell, limits) for name in job.metrics}
    study = Study(
        batch,
        epsilon=cell.epsilon,
        node_budget=cell.node_budget,
        solver_budget=cell.solver_budget,
        pareto=cell.pareto,
        timed=needs_timing(metrics),
        notions=[plugins.notion(notion) for notion in job.notions],
    )
    indices = first_index + np.arange(len(batch))
    outcomes, length = run_on_batch(study, indices, algorithms, metrics)
    return BatchOutcomes(batch, first_index, length, outcomes)


def _algorithm(
    algorithm: str, plugins: Plugins, cell: Cell, limits: CallLimits
) -> Algorithm | Allocator:
    plugin = plugins.own_algorithm(algorithm)
    if plugin is None:
        return plugins.built_in(algorithm)
    _, parameters = split_id(algorithm)

    def allocate(shares: BatchShares, indices: np.ndarray) -> tuple[Outcome, int]:
        seeds = own_seeds(cell, "algorithms", plugin.id, indices)
        return plugin.allocate(parameters, shares, seeds, limits)

    return Allocator(allocate, plugin.guarantee)


def _metric(name: str, plugins: Plugins, cell: Cell, limits: CallLimits) -> Measure | None:
    """Return the callback for an own metric, or None for the built-in `seconds`."""
    plugin = plugins.metrics.get(name)
    if plugin is None:
        return None

    def measure(shares: BatchShares, outcome: Outcome, indices: np.ndarray) -> tuple[Measured, int]:
        return plugin.measure(shares, outcome, own_seeds(cell, "metrics", name, indices), limits)

    return measure
