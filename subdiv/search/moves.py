"""The instances that a chain of annealing holds, and its random moves: the proposal distribution.

A chain anneals a `Population` of instances in step, so that each step is one batch for compiled
code. Values are whole numbers. A move makes one change, or two with a chance of 30%. A change is to
who can divide a good (15%, if anybody may), to the values of all agents alike (20%), or to those of
one agent. Worst cases are full of ties and zeros, so many changes copy a value or make it 0:

    2 5 3   copy a good's value   2 5 5   move 1 between goods   3 4 5   set to 0   3 4 0

No move leaves the search's `Space`. The moves need not be reversible, since a search only seeks a
low score and samples no distribution.

All random numbers are drawn beforehand by NumPy, a fixed count for each step. A stored run is
resumed by running its other chains, so any change to how a number is used here needs a new version
of the distribution `search`.
"""

from typing import NamedTuple

import numpy as np

from subdiv.kernels.decorators import inline_kernel, kernel
from subdiv.model.batch import Batch
from subdiv.model.instance import Instance
from subdiv.search.space import Space

_MOST_CHANGES = 2


class Population(NamedTuple):
    """The present instances of one chain. Each table is [member, agent, good]."""

    values: np.ndarray
    divisible: np.ndarray
    #: With planted shares (see `planting`), the good's bundle in the agent's partition. Else 0.
    bundle_of: np.ndarray

    @classmethod
    def copies_of(cls, instance: Instance, count: int) -> "Population":
        batch = Batch.of(instance)
        values = np.ascontiguousarray(batch.values.repeat(count, axis=0))
        divisible = np.ascontiguousarray(batch.divisible.repeat(count, axis=0))
        return cls(values, divisible, np.zeros_like(values))

    def take(self, members: np.ndarray | list[int]) -> "Population":
        """A copy of these members."""
        return Population(self.values[members], self.divisible[members], self.bundle_of[members])

    def overwrite(self, marked: np.ndarray, source: "Population") -> None:
        """Replace each marked member by that of `source`."""
        for table, new in zip(self, source, strict=True):
            table[marked] = new[marked]

    def batch(self) -> Batch:
        return Batch(self.values, self.divisible)

    def instance(self, member: int) -> Instance:
        values = self.values[member].copy()
        return Instance(values, self.divisible[member] & (values > 0))


class MoveRules(NamedTuple):
    """What the moves must keep to, in a form for compiled code."""

    #: The least and the largest value. With planted shares, `high` is the sum of each bundle.
    low: int
    high: int
    #: Whether `low` and `high` are the only values.
    two_valued: bool
    identical: bool
    #: As `Space.types`.
    types: int
    #: Only the first so many goods may be divisible for more than one type of agent.
    most_shared: int
    may_divide: bool
    must_divide: bool
    planted: bool

    @classmethod
    def of(
        cls, space: Space, largest: int, most_shared: int | None = None, planted: bool = False
    ) -> "MoveRules":
        """The rules of a space. Values go up to `largest`, unless the space has its own levels."""
        least = 0 if space.zeros else 1
        low, high = space.levels or (least, largest)
        if not space.may_share:
            most_shared = 0
        return cls(
            low=low,
            high=high,
            two_valued=space.levels is not None,
            identical=bool(space.identical),
            types=space.types,
            most_shared=space.goods if most_shared is None else most_shared,
            may_divide=bool(space.divisible > 0),
            must_divide=bool(space.divisible == 1),
            planted=planted,
        )


class _Draw(NamedTuple):
    """The random numbers of one change, each uniform in [0, 1), by what they decide."""

    kind: float
    agent: float
    good: float
    other_agent: float
    other_good: float
    size: float
    sign: float
    #: Whether it changes the dividers, the values of all agents, or those of one.
    scope: float


def random_population(
    space: Space, rules: MoveRules, count: int, rng: np.random.Generator
) -> Population:
    """Instances of the space with uniform values, which are positive unless a level is 0."""
    shape = count, space.agents, space.goods
    if rules.two_valued:
        values = rng.choice([rules.low, rules.high], shape)
    else:
        values = rng.integers(max(rules.low, 1), rules.high, shape, endpoint=True)
    if rules.identical:
        values = values[:, :1].repeat(space.agents, axis=1)
    type_of = np.arange(space.agents) % rules.types
    divisible = (rng.random(shape) < space.divisible)[:, type_of]
    # A good that may not be shared stays divisible for one random type, if it was for any.
    is_chosen = rng.integers(rules.types, size=(count, 1, space.goods)) == type_of[:, None]
    unshared = slice(rules.most_shared, None)
    has_divider = divisible[..., unshared].any(axis=1, keepdims=True)
    divisible[..., unshared] = has_divider & is_chosen[..., unshared]
    return Population(
        np.ascontiguousarray(values), np.ascontiguousarray(divisible), np.zeros(shape, np.int64)
    )


def draw_moves(count: int, rng: np.random.Generator) -> np.ndarray:
    """[member, change, field of `_Draw`]: the random numbers of one step."""
    return rng.random((count, _MOST_CHANGES, len(_Draw._fields)))


def propose(population: Population, rules: MoveRules, draws: np.ndarray, moved: Population) -> None:
    """Write into `moved` each member after one random move. `draws` come from `draw_moves`."""
    count, agents, goods = population.values.shape
    for member in range(count):
        for agent in range(agents):
            for good in range(goods):
                moved.values[member, agent, good] = population.values[member, agent, good]
                moved.divisible[member, agent, good] = population.divisible[member, agent, good]
                moved.bundle_of[member, agent, good] = population.bundle_of[member, agent, good]
        values, divisible = moved.values[member], moved.divisible[member]
        bundle_of = moved.bundle_of[member]
        first = _as_draw(draws[member, 0])
        _change(values, divisible, bundle_of, rules, first)
        # A sign uses only the half in which its number lies. The place within that half is free.
        if first.sign % 0.5 < 0.15:
            _change(values, divisible, bundle_of, rules, _as_draw(draws[member, 1]))


@inline_kernel
def _as_draw(numbers: np.ndarray) -> _Draw:
    kind, agent, good, other_agent, other_good, size, sign, scope = numbers
    return _Draw(kind, agent, good, other_agent, other_good, size, sign, scope)


@kernel
def _change(
    values: np.ndarray, divisible: np.ndarray, bundle_of: np.ndarray, rules: MoveRules, draw: _Draw
) -> None:
    """Make one change to an instance, whose tables are [agent, good]."""
    if rules.may_divide and draw.scope > 0.85:
        _change_dividers(divisible, rules, draw)
        return
    chosen = _pick(draw.agent, len(values))
    for_all = rules.identical or draw.scope < 0.2
    for agent in range(len(values)):
        if not for_all and agent != chosen:
            continue
        if rules.planted:
            _change_planted(values, bundle_of[agent], agent, rules, draw)
        else:
            _change_values(values, agent, rules, draw)


@kernel
def _change_values(values: np.ndarray, agent: int, rules: MoveRules, draw: _Draw) -> None:
    hers = values[agent]
    theirs = values[_pick(draw.other_agent, len(values))]
    good, other = _pick(draw.good, len(hers)), _pick(draw.other_good, len(hers))
    step = _signed_step(rules.high, draw)
    if draw.kind < 0.08:  # swap two goods
        hers[good], hers[other] = hers[other], hers[good]
    elif draw.kind < 0.1 and not rules.identical:  # agree with another agent on everything
        for each in range(len(hers)):
            hers[each] = theirs[each]
    elif draw.kind < 0.14 and not rules.identical:  # or on one good
        hers[good] = theirs[good]
    elif rules.two_valued:  # take the other level
        hers[good] = rules.low + rules.high - hers[good]
    elif draw.kind < 0.3:  # tie two goods
        hers[good] = hers[other]
    elif draw.kind < 0.35:
        hers[good] = 0
    elif draw.kind < 0.5:  # draw the value anew
        hers[good] = _pick(draw.size, rules.high + 1)
    elif draw.kind < 0.6:  # move some value between two goods, or lower one if they are the same
        raised, lowered = hers[good] + step, hers[other] - step
        hers[good] = raised
        hers[other] = lowered
    else:
        hers[good] += step
    hers[good] = min(max(hers[good], rules.low), rules.high)
    hers[other] = min(max(hers[other], rules.low), rules.high)


@kernel
def _change_planted(
    values: np.ndarray, bundle_of: np.ndarray, agent: int, rules: MoveRules, draw: _Draw
) -> None:
    """Change her partition or her values, and then make her bundles' sums equal again."""
    hers = values[agent]
    good, other = _pick(draw.good, len(hers)), _pick(draw.other_good, len(hers))
    if draw.kind < 0.03:  # swap two goods between bundles
        bundle_of[good], bundle_of[other] = bundle_of[other], bundle_of[good]
    elif draw.kind < 0.05:  # move a good to another bundle, unless that empties one
        if _bundle_size(bundle_of, bundle_of[good]) > 1:
            bundle_of[good] = bundle_of[other]
    elif draw.kind < 0.1:  # agree with another agent on everything
        theirs = values[_pick(draw.other_agent, len(values))]
        for each in range(len(hers)):
            hers[each] = theirs[each]
    else:
        hers[good] = max(hers[good] + _signed_step(rules.high // 4, draw), rules.low)
    restore_sums(hers, bundle_of, rules, len(values), other)


@kernel
def restore_sums(
    values: np.ndarray, bundle_of: np.ndarray, rules: MoveRules, bundles: int, first_good: int
) -> None:
    """Change one agent's values so that each of her bundles sums to `rules.high`.

    A bundle's goods make up the difference in cyclic order from `first_good`, each as far as it can
    without falling below `rules.low`.
    """
    goods = len(values)
    for bundle in range(bundles):
        missing = rules.high
        for good in range(goods):
            if bundle_of[good] == bundle:
                missing -= values[good]
        for turn in range(goods):
            good = (first_good + turn) % goods
            if bundle_of[good] == bundle:
                gain = max(missing, rules.low - values[good])
                values[good] += gain
                missing -= gain


@kernel
def _change_dividers(divisible: np.ndarray, rules: MoveRules, draw: _Draw) -> None:
    """One type of agent changes its mind about a good, and the others may lose it as divisible."""
    if rules.must_divide and rules.most_shared > 0:  # everybody can divide everything
        return
    agents, goods = divisible.shape
    good, chosen_type = _pick(draw.good, goods), _pick(draw.agent, rules.types)
    can_divide = rules.must_divide or not divisible[chosen_type, good]
    clears_others = good >= rules.most_shared or draw.kind < 0.3
    for agent in range(agents):
        if agent % rules.types == chosen_type:
            divisible[agent, good] = can_divide
        elif clears_others:
            divisible[agent, good] = False


@inline_kernel
def _bundle_size(bundle_of: np.ndarray, bundle: int) -> int:
    size = 0
    for good in range(len(bundle_of)):
        if bundle_of[good] == bundle:
            size += 1
    return size


@inline_kernel
def _signed_step(largest: int, draw: _Draw) -> int:
    """A step up or down, of 1 to about half of `largest`. The cube makes most steps small."""
    size = 1 + int(largest * draw.size * draw.size * draw.size / 2)
    return size if draw.sign < 0.5 else -size


@inline_kernel
def _pick(uniform: float, choices: int) -> int:
    return int(uniform * choices)
