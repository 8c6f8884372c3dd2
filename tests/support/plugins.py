"""Call plug-ins in their child processes, with a status, a value and a message for each row."""

from collections import namedtuple

import numpy as np

from pipeline.plugins.plugin import CallLimits
from subdiv.engine.outcome import Outcome
from subdiv.model.answers import OK, STATUSES
from subdiv.model.batch import Batch
from subdiv.own.calls import Seeds
from subdiv.shares import BatchShares, Precision

Row = namedtuple("Row", "status value message")


def shares_of(instances):
    (batch,) = Batch.stack(instances)
    return BatchShares(batch, Precision(), compile=False)


def allocate(plugins, name, instances, time_limit=60):
    shares = shares_of(instances)
    seeds = Seeds((), np.arange(len(shares.batch)))
    outcome, done = plugins.algorithms[name].allocate({}, shares, seeds, CallLimits(time_limit))
    return [
        Row(STATUSES[outcome.status[row]], outcome.allocation(row), outcome.messages.get(row, ""))
        for row in range(done)
    ]


def measure(plugins, name, instance, allocation, indices=(0,)):
    shares = shares_of([instance] * len(indices))
    outcome = Outcome.empty(shares.batch)
    for row in range(len(indices)):
        outcome.put_allocation(row, allocation)
    seeds = Seeds((), np.array(indices))
    (values, failures), _ = plugins.metrics[name].measure(shares, outcome, seeds, CallLimits(60))
    verdicts = [failures.get(row, (OK, "")) for row in range(len(indices))]
    return [
        Row(STATUSES[status], None if np.isnan(value) else value, message)
        for value, (status, message) in zip(values, verdicts, strict=True)
    ]
