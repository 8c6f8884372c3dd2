"""Run algorithms and metrics, built in or own, on one batch.

`evaluate` and a sweep's workers both come through here, which is why they give the same columns.
They differ in where a user's function runs and in how it is seeded, so each hands its own
functions over as callbacks: `evaluation.py` those that call it in this process, and
`pipeline/worker/outcomes.py` those that ask a child process.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from subdiv.checks.guarantees import Guarantee
from subdiv.engine.outcome import Outcome
from subdiv.engine.registry import Algorithm
from subdiv.engine.study import Study
from subdiv.own.functions import Measured
from subdiv.shares import BatchShares

#: Both callbacks get the indices of the instances to do, which are the first of the batch. They
#: may stop early, and return how many they did beside their result.
Allocate = Callable[[BatchShares, np.ndarray], tuple[Outcome, int]]
Measure = Callable[[BatchShares, Outcome, np.ndarray], tuple[Measured, int]]


class Allocator(NamedTuple):
    """A user's algorithm: how to get its allocations, and what she claims of them."""

    allocate: Allocate
    guarantee: Guarantee


def needs_timing(metrics: Mapping[str, Measure | None]) -> bool:
    """Whether the `Study` must be `timed`, because the built-in metric `seconds` is wanted."""
    return None in metrics.values()


def run_on_batch(
    study: Study,
    indices: np.ndarray,
    algorithms: Mapping[str, Algorithm | Allocator],
    metrics: Mapping[str, Measure | None],
) -> tuple[dict[str, Outcome], int]:
    """Return each algorithm's checked outcome with its metrics, and how many instances are done.

    `indices` has the index of each instance of the study's batch. A metric that is None is the
    built-in `seconds`. If an own function stops early, later ones are not called beyond that
    instance, and the caller must drop the outcomes' rows from there on.
    """
    done = len(indices)
    outcomes = {}
    for name, algorithm in algorithms.items():
        if isinstance(algorithm, Allocator):
            unchecked, done = algorithm.allocate(study.shares, indices[:done])
            outcomes[name] = study.check(unchecked, algorithm.guarantee)
        else:
            outcomes[name] = study.run(algorithm)
    for name, measure in metrics.items():
        for outcome in outcomes.values():
            if measure is None:
                outcome.add_metric(name, outcome.seconds, {})
            else:
                measured, done = measure(study.shares, outcome, indices[:done])
                outcome.add_metric(name, measured.values, measured.failures)
    return outcomes, done
