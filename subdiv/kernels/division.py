"""The state of a division under way, and the steps that allocation algorithms are written in.

`evaluate` and `cut` are the Eval and Cut queries of cake cutting, and `give` hands out a piece. An
algorithm that is written in these needs no code of its own for cakes. Only those that take pieces
back, such as the envy graph and the local search, change `held` and `free` themselves.

Each segment of a good is `ticks` long, and worth is counted in value x ticks. Pieces come off the
left end of what remains of a good, so a length identifies one, in a cake as in an even good.
Without a log, a cut is rounded up to a whole tick. With one, it is an exact fraction.
"""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from subdiv.kernels.decorators import Number, compiled_as, inline_kernel, kernel

#: The usual resolution: divisible by 1 to 16, and fine enough for every guarantee up to 240,240
#: agents.
DEFAULT_TICKS = 720720
NOBODY = -1  # in place of an agent
NOTHING = -1  # in place of a good

#: A multiple of the maximin share, as numerator and denominator.
Ratio = tuple[int, int]

HALF = (1, 2)
TWO_THIRDS = (2, 3)


class Division(NamedTuple):
    # The fields of `Valuations`.
    value: np.ndarray
    divisible: np.ndarray
    segment_value: np.ndarray
    first_segment: np.ndarray
    ranking: np.ndarray
    total: np.ndarray
    # Each agent's maximin share (its proven lower bound) and her partition, as in `Shares`.
    share: np.ndarray
    share_divisor: np.ndarray
    bundle_of: np.ndarray
    # The result.
    held: np.ndarray  # [n, s] ticks of each segment
    resolution: np.ndarray  # [1] the ticks in a segment; an array, so that kernels can change it
    most_ticks: Number  # the finest resolution that cannot overflow
    # Working space.
    free: np.ndarray  # [s] ticks that nobody holds
    waiting: np.ndarray  # [n] bool: whether she has yet to be served
    ranks_passed: np.ndarray  # [n] how far down her ranking `favourite` has looked
    bag_worth: np.ndarray  # [n] her worth for the bundle under construction; 0 at the start
    label: np.ndarray  # [m] one fact about each good, which the algorithm's file names
    # Single instances only: cut exactly, and record the steps in this list.
    log: Any


@kernel
def begin(state: Division) -> None:
    """Make everyone wait, and set aside the goods that nobody values. `held` must be 0."""
    for agent in range(count_agents(state)):
        state.waiting[agent] = True
        state.ranks_passed[agent] = state.bag_worth[agent] = 0
    for good in range(count_goods(state)):
        is_valued = False
        for agent in range(count_agents(state)):
            if state.value[agent, good] > 0:
                is_valued = True
                break
        for segment in segments(state, good):
            state.free[segment] = DEFAULT_TICKS if is_valued else 0
    state.resolution[0] = DEFAULT_TICKS


@kernel
def use_ticks(state: Division, wanted: Number) -> None:
    """Change the resolution, before anything is given.

    One that is too fine for int64 becomes 0. That leaves nothing to give, and tells the caller to
    start over with big integers.
    """
    state.resolution[0] = wanted if wanted <= state.most_ticks else 0
    for segment in range(len(state.free)):
        if state.free[segment] > 0:
            state.free[segment] = ticks(state)


@kernel
def refine_ticks(state: Division, factor: Number) -> Number:
    """Split each tick into `factor`, and return the factor that was used.

    That is 0 where the resolution would be too fine for int64, with the effect as in `use_ticks`.
    """
    if ticks(state) * factor > most_ticks(state):
        factor = 0
    state.resolution[0] *= factor
    for segment in range(len(state.free)):
        state.free[segment] *= factor
    for holder in range(count_agents(state)):
        for segment in range(len(state.free)):
            state.held[holder, segment] *= factor
    return factor


@inline_kernel
def count_agents(state: Division) -> int:
    return state.value.shape[0]


@inline_kernel
def count_goods(state: Division) -> int:
    return state.value.shape[1]


@inline_kernel
def segments(state: Division, good: int) -> range:
    return range(state.first_segment[good], state.first_segment[good + 1])


@inline_kernel
def ticks(state: Division) -> Number:
    return state.resolution[0]


@inline_kernel
def most_ticks(state: Division) -> Number:
    """The finest resolution at which this instance's numbers cannot overflow."""
    return state.most_ticks


@inline_kernel
def is_whole(state: Division, good: int) -> bool:
    """Whether all of the good is free. Its first segment is always the first to be cut."""
    return state.free[state.first_segment[good]] == ticks(state) > 0


@inline_kernel
def evaluate(state: Division, agent: int, good: int) -> Number:
    """The worth to her of what remains of the good."""
    if is_whole(state, good):
        return state.value[agent, good] * ticks(state)
    worth = 0
    for segment in segments(state, good):
        worth += state.segment_value[agent, segment] * state.free[segment]
    return worth


@kernel
def evaluate_piece(state: Division, agent: int, good: int, length: Number) -> Number:
    """The worth of the next piece of a good to an agent who can divide it."""
    worth = 0
    for segment in segments(state, good):
        part = min(length, state.free[segment])
        worth += state.segment_value[agent, segment] * part
        length -= part
    return worth


@kernel
def cut(state: Division, agent: int, good: int, worth: Number, divisor: Number) -> Number:
    """The length of the shortest next piece worth `worth / divisor` to her, or else of it all."""
    length = 0
    for segment in segments(state, good):
        rate = divisor * state.segment_value[agent, segment]
        if rate > 0 and worth <= rate * state.free[segment]:
            return length + _ticks_for(state.log, worth, rate)
        worth -= rate * state.free[segment]
        length += state.free[segment]
    return length


@kernel
def use_ticks_for_cut(state: Division, agent: int, good: int, value: Number, divisor: int) -> None:
    """Choose a resolution at which she can cut exactly `value / divisor` off the whole good."""
    for segment in segments(state, good):
        rate = divisor * state.segment_value[agent, segment]
        if value <= rate:
            use_ticks(state, rate)
            return
        value -= rate


@inline_kernel
def give(state: Division, agent: int, good: int) -> None:
    """Give her all that remains of the good."""
    for segment in segments(state, good):
        state.held[agent, segment] += state.free[segment]
        state.free[segment] = 0


@kernel
def give_piece(state: Division, agent: int, good: int, length: Number) -> None:
    """Give her the next piece of the good."""
    for segment in segments(state, good):
        part = min(length, state.free[segment])
        state.held[agent, segment] += part
        state.free[segment] -= part
        length -= part


@inline_kernel
def give_slice(state: Division, agent: int, good: int, amount: Number) -> None:
    """Give her as much of each segment: a part that all dividers value at the same fraction."""
    for segment in segments(state, good):
        part = min(amount, state.free[segment])
        state.held[agent, segment] += part
        state.free[segment] -= part


@inline_kernel
def reaches(state: Division, agent: int, worth: Number, ratio: Ratio) -> bool:
    """Whether `worth` is at least `ratio` times her maximin share."""
    needed = ratio[0] * state.share[agent] * ticks(state)
    return ratio[1] * state.share_divisor[agent] * worth >= needed


@inline_kernel
def exceeds(state: Division, agent: int, worth: Number, ratio: Ratio) -> bool:
    """Whether `worth` is more than `ratio` times her maximin share."""
    needed = ratio[0] * state.share[agent] * ticks(state)
    return ratio[1] * state.share_divisor[agent] * worth > needed


@inline_kernel
def count_waiting(state: Division) -> int:
    count = 0
    for agent in range(count_agents(state)):
        if state.waiting[agent]:
            count += 1
    return count


@inline_kernel
def next_waiting(state: Division, start: int) -> int:
    """The first waiting agent from `start` on, or NOBODY."""
    for agent in range(start, count_agents(state)):
        if state.waiting[agent]:
            return agent
    return NOBODY


@kernel
def evaluate_goods(state: Division, agent: int, start: int, stop: int) -> Number:
    """The worth to her of what remains of the goods from `start` up to `stop`."""
    worth = 0
    for good in range(start, stop):
        worth += evaluate(state, agent, good)
    return worth


@kernel
def serve_goods(state: Division, agent: int, start: int, stop: int) -> None:
    """Give her what remains of the goods from `start` up to `stop`. She waits no longer."""
    for good in range(start, stop):
        give(state, agent, good)
    state.waiting[agent] = False


@kernel
def give_rest_to_last_agent(state: Division) -> None:
    last = next_waiting(state, 0)
    serve_goods(state, last, 0, count_goods(state))
    note(state, last, "is the last agent, and takes all that remains")


@inline_kernel
def favourite(state: Division, agent: int) -> int:
    """Her most valued good that is still whole, or NOTHING if she values none of those."""
    while state.ranks_passed[agent] < count_goods(state):
        good = state.ranking[agent, state.ranks_passed[agent]]
        if is_whole(state, good):
            return good if state.value[agent, good] > 0 else NOTHING
        state.ranks_passed[agent] += 1
    return NOTHING


def _round_up(log: Any, worth: Number, rate: Number) -> Number:
    return (worth + rate - 1) // rate


@compiled_as(_round_up)
def _ticks_for(log: Any, worth: Number, rate: Number) -> Number:
    """The length that is worth `worth`, at `rate` a tick."""
    return _round_up(log, worth, rate) if log is None else Fraction(worth, rate)


def _keep_no_log(state: Division, agent: int, reason: str) -> None:
    pass


@compiled_as(_keep_no_log)
def note(state: Division, agent: int, reason: str) -> None:
    """Record why the agent received what she did since her last note."""
    if state.log is not None:
        state.log.append((reason, agent, state.held[agent].copy(), ticks(state)))
