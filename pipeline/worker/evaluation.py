"""Run a job's algorithms and metrics on one batch."""

import math
from dataclasses import dataclass

import numpy as np

from pipeline.generate.streams import own_seeds
from pipeline.plugins import Plugins
from pipeline.plugins.plugin import CallLimits
from pipeline.worker.job import Job
from subdiv.engine.outcome import Outcome
from subdiv.engine.study import Study
from subdiv.model.batch import Batch
from subdiv.own.entries import SECONDS
from subdiv.own.ids import split_id


@dataclass(frozen=True)
class Evaluation:
    """Each algorithm's outcome on a batch, with a column for each metric."""

    batch: Batch
    first_index: int
    #: How many of the batch's instances are done: fewer than all if own code ran long.
    length: int
    outcomes: dict[str, Outcome]


def evaluate(job: Job, batch: Batch, first_index: int, patience: float = math.inf) -> Evaluation:
    """Own code may be slow on any instance, so each function gets `patience` seconds in all.

    The instances that it does not reach are left for the next call.
    """
    if not job.algorithms:
        return Evaluation(batch, first_index, len(batch), {})
    cell, plugins = job.cell, job.plugins or Plugins()
    study = Study(
        batch,
        epsilon=cell.epsilon,
        node_budget=cell.node_budget,
        solver_budget=cell.solver_budget,
        pareto=cell.pareto,
        timed=SECONDS in job.metrics and SECONDS not in plugins.metrics,
        notions=[plugins.notion(notion) for notion in job.notions],
    )
    limits, length = CallLimits(job.time_limit, patience, job.fail_fast), len(batch)
    indices = first_index + np.arange(length)
    outcomes = {}
    for algorithm in job.algorithms:
        if plugin := plugins.own_algorithm(algorithm):
            seeds = own_seeds(cell, "algorithms", plugin.id, indices[:length])
            outcome, length = plugin.allocate(split_id(algorithm)[1], study.shares, seeds, limits)
            outcomes[algorithm] = study.check(outcome, plugin.guarantee)
        else:
            outcomes[algorithm] = study.run(plugins.built_in(algorithm))
    for name in job.metrics:
        seeds = own_seeds(cell, "metrics", name, indices)
        for outcome in outcomes.values():
            if metric := plugins.metrics.get(name):
                measured, length = metric.measure(study.shares, outcome, seeds[:length], limits)
                outcome.add_metric(name, *measured)
            else:
                outcome.add_metric(name, outcome.seconds, {})
    return Evaluation(batch, first_index, length, outcomes)
