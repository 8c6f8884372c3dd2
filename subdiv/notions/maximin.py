"""Bounds on maximin shares as arrays, for the words `mms` and `maximin`."""

import math
from typing import NamedTuple

import numpy as np

from subdiv.model.batch import Batch
from subdiv.shares import BatchShares, Precision


class ShareBounds(NamedTuple):
    """Each share lies between lower / lower_divisor and upper / upper_divisor."""

    lower: np.ndarray
    lower_divisor: np.ndarray
    upper: np.ndarray
    upper_divisor: np.ndarray


def share_tables(shares: BatchShares) -> ShareBounds:
    """[row, agent]: the maximin shares of a whole batch, also of the rows that outgrow int64."""
    tables = [getattr(shares.int64_tables, name) for name in ShareBounds._fields]
    large_rows = np.flatnonzero(shares.batch.most_ticks == 0).tolist()
    if large_rows:
        tables = [table.astype(object) for table in tables]
    for row in large_rows:
        exact = shares.exact_tables(row)  # a batch of one
        for name, table in zip(ShareBounds._fields, tables, strict=True):
            table[row] = getattr(exact, name)[0]
    return ShareBounds(*tables)


def maximin_bounds(
    like: BatchShares, whole: np.ndarray, divisible_value: np.ndarray, parts: int
) -> ShareBounds:
    """The maximin shares of many bundles in `parts` parts, within the budget of `like`.

    The last axis of `whole` has the values of a bundle's indivisible goods. `divisible_value` lacks
    that axis, as does the result, and has the worth of all else in the bundle.

    The shares of a batch have as many parts as it has agents. So each bundle is posed as the values
    of one agent, in a made-up instance with `parts` agents whose last good is divisible.
    """
    bundles, goods = divisible_value.size, whole.shape[-1] + 1
    values = np.concatenate([whole, divisible_value[..., None]], axis=-1).reshape(bundles, goods)
    padded = np.zeros((math.ceil(bundles / parts) * parts, goods), values.dtype)
    padded[:bundles] = values
    padded = padded.reshape(-1, parts, goods)
    is_last = np.arange(goods) == goods - 1
    batch = Batch(padded, np.broadcast_to(is_last, padded.shape))
    precision = Precision(node_budget=like.precision.node_budget)
    tables = share_tables(BatchShares(batch, precision, compile=len(like.batch) > 1))
    return ShareBounds(*(each.ravel()[:bundles].reshape(divisible_value.shape) for each in tables))
