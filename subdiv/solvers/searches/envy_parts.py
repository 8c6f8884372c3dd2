"""Size the parts of the split and discarded goods, so that a placement satisfies its notion.

A divider may hold a proper part of such a good, which is worth nothing to those who cannot divide
it. Floats propose either parts or multipliers, and integers check that the parts satisfy every
line, or that the multiplied lines add up to a contradiction.
"""

from typing import NamedTuple

import numpy as np

from subdiv.kernels.decorators import Number, inline_kernel, kernel
from subdiv.kernels.records import Zeros
from subdiv.kernels.tables import Valuations
from subdiv.solvers.searches.common import (
    DISCARDED,
    FOUND,
    NONE,
    PAUSED,
    SPLIT,
    UNSURE,
    SearchState,
    Traits,
    fill,
    quotient,
)
from subdiv.solvers.searches.float_simplex import (
    LARGEST_EXACT,
    FloatProgram,
    blank_program,
    has_room,
    maximise,
)
from subdiv.solvers.searches.holdings import give_whole_goods, in_lowest_terms

#: Under EFM and EFXM, a part of what she can divide ends an onlooker's forgiveness. So a branch
#: demands either that she does not envy the holder, or that he has no such part.
_NO_ENVY, _NO_PART = 1, 2
#: Divisible by every number up to 16, so that equal parts fall on the grid.
_SIMPLE_TICKS = 720720
#: The lines of `PartsWork.about`.
_BITS, _IS_STRICT, _MULTIPLIER = range(3)


class Bundles(NamedTuple):
    """A placement of the goods. The tables are holder by onlooker, and count whole goods."""

    place: np.ndarray  # [m]
    seen: np.ndarray
    forgiven: np.ndarray  # -1 if she values nothing there
    demand: np.ndarray  # 0, _NO_ENVY or _NO_PART


class PartsWork(NamedTuple):
    program: FloatProgram
    #: The same lines in integers. Column 1 is the margin, plus 1, by which they hold.
    lines: np.ndarray
    about: np.ndarray  # [3, line]
    column: np.ndarray  # [n, s] of each part, or 0 for none
    heir: np.ndarray  # [s] who holds what the columns leave, or -1 for nobody
    amounts: np.ndarray  # [column] in ticks
    pairs: np.ndarray  # [n * n, 2] the holders and onlookers that have a demand


def blank_parts(agents: int, segments: int, zeros: Zeros) -> PartsWork:
    rows = agents**2 + (agents + 1) * segments + 1
    program = blank_program(rows, agents * segments + 2, zeros)
    rows, columns = program.lines.shape
    tables = (
        zeros.ints(rows, columns),
        zeros.ints(3, rows),
        zeros.ints(agents, segments),
        zeros.ints(segments),
    )
    return PartsWork(program, *tables, zeros.ints(columns), zeros.ints(agents**2, 2))


@kernel
def size_parts(
    goods: Valuations,
    traits: Traits,
    bundles: Bundles,
    work: PartsWork,
    is_mixed: bool,
    pairs: int,
    state: SearchState,
    held: np.ndarray,
) -> tuple[int, int]:
    """Solve one program, and return its verdict and the number of pairs with a demand.

    Unless the verdict is FOUND, the placement is done with once that number is 0.
    """
    verdict, demand = _solve(goods, traits, bundles, work, state, held), bundles.demand
    if verdict == FOUND:
        for holder in range(len(held) if is_mixed else 0):
            for onlooker in range(len(held)):
                if _is_wrongly_forgiven(goods, bundles, held, state.ticks, holder, onlooker):
                    work.pairs[pairs, 0], work.pairs[pairs, 1] = holder, onlooker
                    demand[holder, onlooker] = _NO_ENVY
                    return PAUSED, pairs + 1
        state.ticks = in_lowest_terms(held, state.ticks)
        return FOUND, pairs
    while pairs > 0:
        holder, onlooker = work.pairs[pairs - 1, 0], work.pairs[pairs - 1, 1]
        if verdict == NONE and demand[holder, onlooker] == _NO_ENVY:
            demand[holder, onlooker] = _NO_PART
            break
        demand[holder, onlooker], pairs = 0, pairs - 1
    return verdict, pairs


@inline_kernel
def _is_open(place: int) -> bool:
    return DISCARDED <= place <= SPLIT


@inline_kernel
def _is_wrongly_forgiven(
    goods: Valuations, bundles: Bundles, held: np.ndarray, ticks: Number, holder: int, onlooker: int
) -> bool:
    if bundles.forgiven[holder, onlooker] <= 0:
        return False
    his = hers = 0
    for good in range(len(bundles.place)):
        if _is_open(bundles.place[good]):
            for segment in range(goods.first_segment[good], goods.first_segment[good + 1]):
                his += goods.segment_value[onlooker, segment] * held[holder, segment]
                hers += goods.segment_value[onlooker, segment] * held[onlooker, segment]
    lead = bundles.seen[onlooker, onlooker] - bundles.seen[holder, onlooker]
    return his > 0 and his > hers + lead * ticks


@inline_kernel
def _solve(
    goods: Valuations,
    traits: Traits,
    bundles: Bundles,
    work: PartsWork,
    state: SearchState,
    held: np.ndarray,
) -> int:
    columns = _number_columns(goods, traits, bundles, work)
    if columns == 0:
        return NONE
    rows = _write_lines(goods, traits, bundles, work, columns)
    if rows <= 0:
        return NONE if rows == 0 else UNSURE
    program, lines = work.program, work.lines
    for _ in range(3):
        for row in range(rows):
            shrink = 1 << work.about[_BITS, row]
            for column in range(1, columns):
                program.lines[row, column] = quotient(lines[row, column], shrink)
            program.lines[row, 0] = quotient(lines[row, 0] + lines[row, 1], shrink)
        determinant = maximise(program, rows, columns, state)
        if program.point[1] < 1 + 1e-9 and _is_contradiction(work, rows, columns, determinant):
            return NONE
        ticks = _round_parts(work, rows, columns, determinant, state.most_ticks)
        if ticks > 0:
            state.ticks = ticks
            _hold_parts(goods, bundles.place, work, held, ticks)
            return FOUND
        # Some lines can hold only without a margin. Ask for it from the others.
        for row in range(rows - 1):
            if program.multipliers[row] > 0 and work.about[_IS_STRICT, row] == 0:
                lines[row, 1] = 0
    return UNSURE


@inline_kernel
def _number_columns(goods: Valuations, traits: Traits, bundles: Bundles, work: PartsWork) -> int:
    """The number of columns, or 0 if a split good has too few holders left."""
    columns, agents = 2, len(goods.value)
    for good in range(len(bundles.place)):
        place, holders, heir = bundles.place[good], 0, -1
        for agent in range(agents):
            may_hold = _is_open(place) and bool(goods.divisible[agent, good])
            for onlooker in range(agents if may_hold else 0):
                if bundles.demand[agent, onlooker] == _NO_PART and goods.divisible[onlooker, good]:
                    may_hold = False
            holders += 1 if may_hold else 0
            if may_hold and place == SPLIT and heir < 0:
                heir, may_hold = agent, False
            for segment in range(goods.first_segment[good], goods.first_segment[good + 1]):
                work.column[agent, segment], work.heir[segment] = columns if may_hold else 0, heir
                columns += 1 if may_hold else 0
        if place == SPLIT and holders < (2 if traits.dividers[good] < traits.valuers[good] else 1):
            return 0
    return columns


@inline_kernel
def _write_lines(
    goods: Valuations, traits: Traits, bundles: Bundles, work: PartsWork, columns: int
) -> int:
    """The number of lines: 0 if one of them can never hold, and -1 if there is no room."""
    lines, (agents, segments), rows = work.lines, work.column.shape, 0
    for onlooker in range(agents):
        for holder in range(agents):
            if holder == onlooker:
                continue
            bound = bundles.seen[onlooker, onlooker] - bundles.seen[holder, onlooker]
            if bundles.demand[holder, onlooker] != _NO_ENVY:
                bound += max(bundles.forgiven[holder, onlooker], 0)
            if not _start_line(work, rows, columns, bound, goods.total[onlooker]):
                return -1
            least = most = 0
            for segment in range(segments):
                worth = goods.segment_value[onlooker, segment]
                if worth > 0:
                    most += worth * _add_part(work, rows, holder, segment, worth)
                    least -= worth * _add_part(work, rows, onlooker, segment, -worth)
            if bound < least:
                return 0
            if bound < most:  # or else no parts can break it
                work.about[_BITS, rows] = traits.bits[onlooker]
                rows += 1
    for good in range(len(bundles.place)):
        start, stop = goods.first_segment[good], goods.first_segment[good + 1]
        if not _is_open(bundles.place[good]) or traits.dividers[good] == 0:
            continue
        # Somebody would see it differently if one divider held all of it.
        for agent in range(agents if traits.dividers[good] < traits.valuers[good] else 0):
            if work.column[agent, start] > 0 or work.heir[start] == agent:
                if not _start_line(work, rows, columns, stop - start, stop - start):
                    return -1
                for segment in range(start, stop):
                    _add_part(work, rows, agent, segment, 1)
                work.about[_IS_STRICT, rows] = 1
                rows += 1
        for segment in range(start, stop):
            if not _start_line(work, rows, columns, 1, 0):
                return -1
            for agent in range(agents):
                if work.column[agent, segment] > 0:
                    lines[rows, work.column[agent, segment]] = 1
            rows += 1
    return rows + 1 if _start_line(work, rows, columns, 1, 1) else -1


@kernel
def _start_line(work: PartsWork, row: int, columns: int, bound: Number, margin: Number) -> bool:
    if not has_room(work.program, row + 1, columns):
        return False
    fill(work.lines[row][:columns], 0)
    work.lines[row, 0], work.lines[row, 1] = bound, margin
    work.about[_BITS, row] = work.about[_IS_STRICT, row] = 0
    return True


@inline_kernel
def _add_part(work: PartsWork, row: int, agent: int, segment: int, factor: Number) -> int:
    """Add a multiple of her part of the segment to a line. 1 if she may hold any, and else 0."""
    if work.column[agent, segment] > 0:
        work.lines[row, work.column[agent, segment]] += factor
        return 1
    if work.heir[segment] != agent:
        return 0
    work.lines[row, 0] -= factor
    for other in range(len(work.column)):
        if work.column[other, segment] > 0:
            work.lines[row, work.column[other, segment]] -= factor
    return 1


@inline_kernel
def _is_contradiction(work: PartsWork, rows: int, columns: int, determinant: float) -> bool:
    """Whether the lines, multiplied and added up, fail for all parts from 0 to 1."""
    lines, about, proposed = work.lines, work.about, work.program.multipliers
    size, largest, bits = 0.0, 0.0, 0
    for row in range(rows):
        length = abs(lines[row, 0]) + 1
        for column in range(2, columns if proposed[row] > 0 else 0):
            length += abs(lines[row, column])
        size += proposed[row] * quotient(length, 1 << about[_BITS, row])
        largest, bits = max(largest, proposed[row]), max(bits, about[_BITS, row])
    if largest == 0:
        return False
    scale = min(2.0**60 / size, LARGEST_EXACT / largest)  # so that no sum leaves int64
    if bits == 0:
        scale = min(scale, determinant)
    room, is_strict = 0, False
    for row in range(rows):
        multiplier = int(proposed[row] * scale + 0.5) << bits - about[_BITS, row]
        about[_MULTIPLIER, row], room = multiplier, room + multiplier * lines[row, 0]
        is_strict = is_strict or (multiplier > 0 and about[_IS_STRICT, row] == 1)
    for column in range(2, columns):
        coefficient = 0
        for row in range(rows):
            coefficient += about[_MULTIPLIER, row] * lines[row, column]
        room -= min(coefficient, 0)
    return room < 0 or (room == 0 and is_strict)


@inline_kernel
def _round_parts(
    work: PartsWork, rows: int, columns: int, determinant: float, most_ticks: Number
) -> Number:
    """The ticks of a grid on which the proposed parts satisfy every line, or 0."""
    if work.program.point[1] < 1 - 1e-9:
        return 0
    finest = min(most_ticks, int(LARGEST_EXACT)) // _SIMPLE_TICKS * _SIMPLE_TICKS
    exact = int(determinant + 0.5) if determinant < finest else finest
    # Coarse grids come first, since people read their fractions more easily.
    for ticks in (2, 12, 120, 5040, _SIMPLE_TICKS, exact, finest):
        for column in range(2, columns):
            work.amounts[column] = int(min(work.program.point[column], 1.0) * ticks + 0.5)
        is_met = True
        for row in range(rows):
            room = work.lines[row, 0] * ticks - work.about[_IS_STRICT, row]
            for column in range(2, columns if is_met else 0):
                room -= work.lines[row, column] * work.amounts[column]
            is_met = is_met and room >= 0
        if is_met:
            return ticks
    return 0


@inline_kernel
def _hold_parts(
    goods: Valuations, place: np.ndarray, work: PartsWork, held: np.ndarray, ticks: Number
) -> None:
    give_whole_goods(goods, place, held, ticks)
    for segment in range(len(work.heir)):
        rest = ticks
        for agent in range(len(held)):
            if work.column[agent, segment] > 0:
                held[agent, segment] = work.amounts[work.column[agent, segment]]
                rest -= held[agent, segment]
        if work.heir[segment] >= 0:
            held[work.heir[segment], segment] = rest
