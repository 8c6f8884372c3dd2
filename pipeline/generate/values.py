"""The random distributions of values. Each is a `draw` function, as the registry describes it."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from pipeline.cell import Cell
from pipeline.generate.integers import Shape, dtype_for, from_whole_floats, uniform_integers
from pipeline.validation import Between

#: The largest value that a distribution drawn in whole numbers may be asked for.
LARGEST_INTEGER = 10**100
#: The same where values are rounded from floats, which hold whole numbers up to about 9 x 10^15.
LARGEST_ROUNDED = 10**15


def uniform(
    rng: np.random.Generator,
    shape: Shape,
    low: Annotated[int, Between(0, LARGEST_INTEGER)] = 1,
    high: Annotated[int, Between(0, LARGEST_INTEGER)] = 1000,
) -> np.ndarray:
    """Independent values, uniform on the whole numbers from low to high."""
    return uniform_integers(rng, low, high, shape)


def exponential(
    rng: np.random.Generator,
    shape: Shape,
    mean: Annotated[float, Between(1, LARGEST_ROUNDED)] = 100.0,
) -> np.ndarray:
    """Independent exponential values, rounded up to a positive whole number."""
    return from_whole_floats(np.floor(rng.exponential(mean, shape)) + 1)


def pareto(
    rng: np.random.Generator,
    size: Shape,
    shape: Annotated[float, Between(0.1, 1000)] = 1.5,
    scale: Annotated[int, Between(1, LARGEST_ROUNDED)] = 100,
) -> np.ndarray:
    """Independent Pareto values, rounded down: a few goods hold most of the value."""
    # With a shape below 0.1, a draw could pass the largest float.
    survival = 1 - rng.random(size)
    return from_whole_floats(np.floor(scale * survival ** (-1 / shape)))


def dirichlet(
    rng: np.random.Generator,
    shape: Shape,
    points: Annotated[int, Between(1, LARGEST_ROUNDED)] = 1000,
    concentration: Annotated[float, Between(0.001, 10**6)] = 1.0,
) -> np.ndarray:
    """Each agent spreads the same number of points over the goods, as Spliddit asks her to."""
    weights = rng.dirichlet(np.full(shape[2], concentration), shape[:2])
    # Rounding the running total from a random offset keeps the sum and favours no position.
    running = weights.cumsum(axis=2) * points + rng.random((*shape[:2], 1))
    rounded = np.minimum(running.astype(np.int64), points)
    rounded[..., -1] = points
    return np.diff(rounded, axis=2, prepend=0)


def correlated(
    rng: np.random.Generator,
    shape: Shape,
    low: Annotated[int, Between(0, LARGEST_ROUNDED)] = 1,
    high: Annotated[int, Between(0, LARGEST_ROUNDED)] = 1000,
    noise: Annotated[float, Between(0, 1)] = 0.2,
) -> np.ndarray:
    """A weighted mean of each good's common value and each agent's own noise."""
    count, _, goods = shape
    common = rng.integers(low, high, (count, 1, goods), endpoint=True)
    own = rng.integers(low, high, shape, endpoint=True)
    return common + np.rint(noise * (own - common)).astype(np.int64)


def euclidean(
    rng: np.random.Generator,
    shape: Shape,
    dimensions: Annotated[int, Between(1, 1000)] = 2,
    high: Annotated[int, Between(1, LARGEST_ROUNDED)] = 1000,
) -> np.ndarray:
    """Agents and goods are points of the unit cube. Value falls linearly with distance."""
    count, agents, goods = shape
    squares = np.zeros(shape)
    for _ in range(dimensions):
        squares += np.square(rng.random((count, agents, 1)) - rng.random((count, 1, goods)))
    closeness = 1 - np.sqrt(squares / dimensions)
    return np.ceil(high * closeness).astype(np.int64).clip(1, high)


def attributes(
    rng: np.random.Generator,
    shape: Shape,
    dimensions: Annotated[int, Between(1, 1000)] = 3,
    high: Annotated[int, Between(1, LARGEST_ROUNDED)] = 1000,
) -> np.ndarray:
    """Goods have a quality in each attribute. An agent's value is her weighted mean of them."""
    count, agents, goods = shape
    score, total_weight = np.zeros(shape), np.zeros((count, agents, 1))
    # A matrix product would add in an order that depends on the processor.
    for _ in range(dimensions):
        weight = rng.standard_exponential((count, agents, 1))
        score += weight * rng.random((count, 1, goods))
        total_weight += weight
    return np.ceil(high * score / total_weight).astype(np.int64).clip(1, high)


def binary(
    rng: np.random.Generator, shape: Shape, probability: Annotated[float, Between(0, 1)] = 0.5
) -> np.ndarray:
    """Independent values of 0 or 1."""
    return (rng.random(shape) < probability).astype(np.int64)


def bivalued(
    rng: np.random.Generator,
    shape: Shape,
    low: Annotated[int, Between(0, LARGEST_INTEGER)] = 1,
    high: Annotated[int, Between(0, LARGEST_INTEGER)] = 5,
    probability: Annotated[float, Between(0, 1)] = 0.5,
) -> np.ndarray:
    """Independent values that are either low or high."""
    values: np.ndarray = np.full(shape, low, dtype_for(high))
    values[rng.random(shape) < probability] = high
    return values


def identical(
    rng: np.random.Generator,
    shape: Shape,
    low: Annotated[int, Between(0, LARGEST_INTEGER)] = 1,
    high: Annotated[int, Between(0, LARGEST_INTEGER)] = 1000,
) -> np.ndarray:
    """Uniform values, which are the same for all agents."""
    count, agents, goods = shape
    common = uniform_integers(rng, low, high, (count, 1, goods))
    return common.repeat(agents, axis=1)


def equal_valued(
    rng: np.random.Generator, shape: Shape, value: Annotated[int, Between(1, LARGEST_INTEGER)] = 1
) -> np.ndarray:
    """Every good is worth the same to everyone, so only divisibility sets agents apart."""
    return np.full(shape, value, dtype_for(value))


def fit_near_tight(cell: Cell, parameters: Any) -> list[Cell]:
    """Raise the number of goods to 2n - 1, if it is lower."""
    return [replace(cell, goods=max(cell.goods, 2 * cell.agents - 1))]


def near_tight(
    rng: np.random.Generator,
    shape: Shape,
    high: Annotated[int, Between(1, LARGEST_ROUNDED)] = 1000,
    spread: Annotated[float, Between(0, 0.5)] = 0.05,
    planted: bool = False,
) -> np.ndarray:
    """Instances around that of Theorem 3.12: 2n - 1 large goods of almost equal value.

    An agent who can divide one large good has a share of about one and a half of them. Unless two
    agents can divide the same one, somebody gets a single large good: about 2/3 of her share.
    """
    count, agents, goods = shape
    large = 2 * agents - 1
    slack = round(spread * high)
    values = high - rng.integers(slack, size=shape, endpoint=True)
    if goods > large:
        # All the other goods together are worth at most the slack, so they cannot lift the bound.
        small_value = slack // (goods - large)
        size = count, agents, goods - large
        values[..., large:] = rng.integers(min(1, small_value), small_value, size, endpoint=True)
        if not small_value:
            values[..., large : large + slack] = 1
    order = rng.random((count, 1, goods)).argsort(axis=2, kind="stable")
    return np.take_along_axis(values, order, axis=2)


def plant_near_tight(values: np.ndarray, divisible: np.ndarray, parameters: Any) -> None:
    """Give each agent a large good that she alone can divide."""
    if parameters.planted:
        count, agents, _ = values.shape
        private = np.argsort(-values.min(axis=1), axis=1, kind="stable")[:, :agents]
        instance = np.arange(count)[:, None]
        divisible[instance, :, private] = np.eye(agents, dtype=bool)
