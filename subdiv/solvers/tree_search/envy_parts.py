"""A leaf of the envy search (`envy.py`): size the parts, or prove that no sizes will do.

The linear program
------------------
Every good has its place. A split good is handed out in full among its *dividers*, who can divide it
and value every part of it above 0. They may also hold parts of a discarded good. The variables are
those parts, segment by segment. The constraints:

- For each ordered pair, an agent's value for the holder's bundle, less what she forgives among its
  whole goods, is at most her own utility.
- The parts of a segment add up to at most 1. The first holder of a split good has no variables, and
  gets the rest.
- If someone values the good and cannot divide it, each divider holds *strictly* less than all of
  it. Such a part is worth nothing to that agent, and the whole good is another leaf.

The objective is the *margin* by which the constraints hold. A positive one meets the strict
constraints, and leaves room for rounding.

Cases
-----
Under EFM and EFXM an agent forgives nothing in a bundle that has a part which she can divide. That
is not linear, so the program leaves it out. If its solution breaks this for a pair, there are two
cases: she does not envy him at all, or he holds no part that she can divide. Every true solution is
in one of them, and neither lets that pair break it again. They are searched depth first.

Why floats cannot give a wrong verdict
--------------------------------------
The constraints are kept in integers. A simplex method in floats only proposes:

- Parts. They are rounded to ticks, and accepted if they satisfy every constraint in integers.
- Multipliers, none negative. They are rounded to integers, and accepted if the constraints,
  multiplied by them and added up, give an inequality that no parts between 0 and 1 satisfy (a
  Farkas certificate). Any solution would satisfy that sum, so there is none.

If neither is accepted, the verdict is UNSURE, and exact fractions decide (`envy_exact.py`).

Example
-------
Ann owns a good worth 3 to both agents, Bob one worth 2, and they split one worth 2. Let x be his
part. Under EF he demands 3 + 2 (1 - x) <= 2 + 2 x, or x >= 3/4, and she the reverse. The margin is
0, and 9 ticks of 12 satisfy both. If she valued her own good at 2, she would demand 4 x <= 2.
Adding his -4 x <= -3 gives 0 <= -1, so this leaf would fail.
"""

from typing import NamedTuple

import numpy as np

from subdiv.kernels.decorators import Number, inline_kernel, kernel
from subdiv.kernels.records import Record, Zeros
from subdiv.kernels.tables import Valuations
from subdiv.solvers.tree_search.common import (
    DISCARDED,
    FOUND,
    NONE,
    SPLIT,
    UNASKED,
    UNSURE,
    Traits,
    fill,
    quotient,
)
from subdiv.solvers.tree_search.envy_propagation import EFM, EFXM, Bundles, EnvyState
from subdiv.solvers.tree_search.float_simplex import (
    BOUND,
    LARGEST_EXACT,
    OBJECTIVE,
    FloatProgram,
    blank_program,
    has_room,
    maximise,
)
from subdiv.solvers.tree_search.holdings import give_whole_goods, in_lowest_terms

# The case that a holder and an agent are in.
_NO_CASE = 0
_NO_ENVY = 1  # she forgives him nothing
_NO_PART = 2  # he holds no part of a good that she can divide

#: The tableau's columns for the parts come after those of the bound and the objective.
_FIRST_PART = 2
_NO_COLUMN = 0
_NOBODY = -1

#: How often the program is solved, each time with a margin on fewer constraints.
_ATTEMPTS = 3
#: A margin that floats put closer to 0 than this may be 0.
_MARGIN_NOISE = 1e-9
#: Divisible by every number up to 16, so that equal parts are whole ticks.
_SIMPLE_TICKS = 720720


class PartsState(Record):
    columns: int  # of the current program, with the two before `_FIRST_PART`
    constraints: int  # of the current program
    cases: int  # the pairs that are in a case; while there are any, the leaf is not finished


class Constraints(NamedTuple):
    """The program in integers. Each constraint says: coefficients . parts <= bound."""

    coefficient: np.ndarray  # [constraints, columns]
    bound: np.ndarray  # [constraints]
    is_strict: np.ndarray  # [constraints] flags: it has < in place of <=
    margin_unit: np.ndarray  # [constraints] how far under its bound it stays at a margin of 1
    bits: np.ndarray  # [constraints] it is divided by 2**bits before it becomes floats
    multiplier: np.ndarray  # [constraints] in the proposed contradiction


class PartsWork(NamedTuple):
    state: PartsState
    constraints: Constraints
    program: FloatProgram
    column: np.ndarray  # [n, s] of each part, or _NO_COLUMN
    rest_holder: np.ndarray  # [s] who holds what the columns leave, or _NOBODY
    part_ticks: np.ndarray  # [columns] the proposed parts, rounded
    case: np.ndarray  # [holder, agent]
    case_holder: np.ndarray  # [n * n] the stack of the pairs that are in a case
    case_agent: np.ndarray  # [n * n]


def blank_parts(agents: int, segments: int, zeros: Zeros) -> PartsWork:
    most_constraints = agents**2 + (agents + 1) * segments + 1
    program = blank_program(most_constraints, _FIRST_PART + agents * segments, zeros)
    height, columns = program.tableau.shape  # less than was asked for, if that is very large
    constraints = Constraints(
        coefficient=zeros.ints(height, columns),
        bound=zeros.ints(height),
        is_strict=zeros.flags(height),
        margin_unit=zeros.ints(height),
        bits=zeros.ints(height),
        multiplier=zeros.ints(height),
    )
    return PartsWork(
        state=zeros.record(PartsState),
        constraints=constraints,
        program=program,
        column=zeros.ints(agents, segments),
        rest_holder=zeros.ints(segments),
        part_ticks=zeros.ints(columns),
        case=zeros.ints(agents, agents),
        case_holder=zeros.ints(agents**2),
        case_agent=zeros.ints(agents**2),
    )


# The cases.


@kernel
def size_parts(
    goods: Valuations,
    traits: Traits,
    bundles: Bundles,
    work: PartsWork,
    held: np.ndarray,
    state: EnvyState,
) -> int:
    """Solve the program of the leaf's current case.

    Returns FOUND, with the allocation in `held`, or NONE or UNSURE for the leaf as a whole. UNASKED
    says that it has moved on to another case, and must be called again.
    """
    verdict = _solve_case(goods, traits, bundles, work, held, state)
    if verdict == UNSURE:
        clear_cases(work)
        return UNSURE
    if verdict == NONE:
        return UNASKED if _go_to_next_case(work) else NONE
    if state.notion in (EFM, EFXM):
        for holder in range(len(held)):
            for agent in range(len(held)):
                if _is_wrongly_forgiven(goods, bundles, held, state.ticks, holder, agent):
                    work.case[holder, agent] = _NO_ENVY
                    work.case_holder[work.state.cases] = holder
                    work.case_agent[work.state.cases] = agent
                    work.state.cases += 1
                    return UNASKED
    state.ticks = in_lowest_terms(held, state.ticks)
    return FOUND


@kernel
def clear_cases(work: PartsWork) -> None:
    work.state.cases = 0
    for holder in range(len(work.case)):
        fill(work.case[holder], _NO_CASE)


@inline_kernel
def _go_to_next_case(work: PartsWork) -> bool:
    """Put the last pair that is in its first case into its second. False if there is none."""
    while work.state.cases > 0:
        last = work.state.cases - 1
        holder, agent = work.case_holder[last], work.case_agent[last]
        if work.case[holder, agent] == _NO_ENVY:
            work.case[holder, agent] = _NO_PART
            return True
        work.case[holder, agent] = _NO_CASE
        work.state.cases = last
    return False


@inline_kernel
def _is_wrongly_forgiven(
    goods: Valuations, bundles: Bundles, held: np.ndarray, ticks: Number, holder: int, agent: int
) -> bool:
    """Whether she envies the holder, although he has a part that she can divide."""
    if bundles.forgiven[holder, agent] <= 0:
        return False  # the program has allowed her no envy
    his_parts = her_parts = 0
    for good in range(len(bundles.place)):
        if _is_in_parts(bundles.place[good]):
            for segment in range(goods.first_segment[good], goods.first_segment[good + 1]):
                his_parts += goods.segment_value[agent, segment] * held[holder, segment]
                her_parts += goods.segment_value[agent, segment] * held[agent, segment]
    lead_in_whole_goods = bundles.value[agent, agent] - bundles.value[holder, agent]
    return his_parts > 0 and his_parts > her_parts + lead_in_whole_goods * ticks


@inline_kernel
def _is_in_parts(place: int) -> bool:
    return place in (SPLIT, DISCARDED)


@inline_kernel
def _must_stay_proper(traits: Traits, good: int) -> bool:
    """Whether somebody values the good who cannot divide it."""
    return traits.dividers[good] < traits.valuers[good]


@inline_kernel
def _solve_case(
    goods: Valuations,
    traits: Traits,
    bundles: Bundles,
    work: PartsWork,
    held: np.ndarray,
    state: EnvyState,
) -> int:
    """Write and solve one program. Returns FOUND, with the parts in `held`, or NONE or UNSURE."""
    if not _number_columns(goods, traits, bundles, work):
        return NONE
    work.state.constraints = 0
    verdict = _write_envy_constraints(goods, traits, bundles, work)
    if verdict != UNASKED:
        return verdict
    if not _write_supply_constraints(goods, traits, bundles, work):
        return UNSURE

    program, constraints, count = work.program, work.constraints, work.state.constraints
    for _ in range(_ATTEMPTS):
        _fill_tableau(work)
        determinant = maximise(program, count, work.state.columns, state)
        margin_plus_one = program.point[OBJECTIVE]
        if margin_plus_one < 1 + _MARGIN_NOISE and _is_contradiction(work, determinant):
            return NONE
        if margin_plus_one >= 1 - _MARGIN_NOISE:
            ticks = _round_parts(work, determinant, state.most_ticks)
            if ticks > 0:
                state.ticks = ticks
                _write_allocation(goods, bundles.place, work, held, ticks)
                return FOUND
        # Those with a multiplier may hold only with equality. Ask the others for a margin. The last
        # constraint is the margin's own limit, and stays.
        for index in range(count - 1):
            if program.multipliers[index] > 0 and not constraints.is_strict[index]:
                constraints.margin_unit[index] = 0
    return UNSURE


# Writing the program.


@inline_kernel
def _number_columns(goods: Valuations, traits: Traits, bundles: Bundles, work: PartsWork) -> bool:
    """Fill in `column` and `rest_holder`. Returns False if a split good has too few holders."""
    columns = _FIRST_PART
    for good in range(len(bundles.place)):
        place = bundles.place[good]
        start, stop = goods.first_segment[good], goods.first_segment[good + 1]
        holders = 0
        rest_holder = _NOBODY
        for agent in range(len(goods.value)):
            may_hold = _is_in_parts(place) and _may_hold_part(goods, work, agent, good)
            if may_hold:
                holders += 1
                if place == SPLIT and holders == 1:
                    rest_holder = agent
            for segment in range(start, stop):
                work.rest_holder[segment] = rest_holder
                work.column[agent, segment] = _NO_COLUMN
                if may_hold and agent != rest_holder:
                    work.column[agent, segment] = columns
                    columns += 1
        if place == SPLIT:
            fewest_holders = 2 if _must_stay_proper(traits, good) else 1
            if holders < fewest_holders:
                return False
    work.state.columns = columns
    return True


@inline_kernel
def _may_hold_part(goods: Valuations, work: PartsWork, holder: int, good: int) -> bool:
    """Whether he can divide the good, and no case forbids him a part of it."""
    if not goods.divisible[holder, good]:
        return False
    is_forbidden = False
    for agent in range(len(goods.value)):
        if work.case[holder, agent] == _NO_PART and goods.divisible[agent, good]:
            is_forbidden = True
    return not is_forbidden


@inline_kernel
def _write_envy_constraints(
    goods: Valuations, traits: Traits, bundles: Bundles, work: PartsWork
) -> int:
    """Write for each pair: his parts less hers, by her values, are at most her lead without them.

    Returns NONE if one of these can never hold, UNSURE if there is no room, and else UNASKED.
    """
    agents, segments = work.column.shape
    for agent in range(agents):
        for holder in range(agents):
            if holder == agent:
                continue
            lead = bundles.value[agent, agent] - bundles.value[holder, agent]
            if work.case[holder, agent] != _NO_ENVY:
                lead += max(bundles.forgiven[holder, agent], 0)
            if not _start_constraint(work, lead, goods.total[agent]):
                return UNSURE
            his_most = her_most = 0
            for segment in range(segments):
                value = goods.segment_value[agent, segment]
                if value > 0 and _has_part(work, holder, segment):
                    _add_term(work, holder, segment, value)
                    his_most += value
                if value > 0 and _has_part(work, agent, segment):
                    _add_term(work, agent, segment, -value)
                    her_most += value
            if lead + her_most < 0:
                return NONE
            if his_most > lead:  # or else no parts can break it, and it is left out
                work.constraints.bits[work.state.constraints] = traits.bits[agent]
                work.state.constraints += 1
    return UNASKED


@inline_kernel
def _write_supply_constraints(
    goods: Valuations, traits: Traits, bundles: Bundles, work: PartsWork
) -> bool:
    """Write the limits on the parts, and last that on the margin. False if there is no room."""
    agents = len(goods.value)
    for good in range(len(bundles.place)):
        if not _is_in_parts(bundles.place[good]) or traits.dividers[good] == 0:
            continue
        start, stop = goods.first_segment[good], goods.first_segment[good + 1]
        for agent in range(agents):
            if _must_stay_proper(traits, good) and _has_part(work, agent, start):
                # She holds less than all its segments.
                if not _start_constraint(work, stop - start, stop - start):
                    return False
                for segment in range(start, stop):
                    _add_term(work, agent, segment, 1)
                work.constraints.is_strict[work.state.constraints] = True
                work.state.constraints += 1
        for segment in range(start, stop):
            # The columns add up to at most 1, so the rest is not negative.
            if not _start_constraint(work, 1, 0):
                return False
            for agent in range(agents):
                if work.column[agent, segment] != _NO_COLUMN:
                    _add_term(work, agent, segment, 1)
            work.state.constraints += 1
    # The margin is at most 1, which keeps the program bounded.
    if not _start_constraint(work, 1, 1):
        return False
    work.state.constraints += 1
    return True


@kernel
def _start_constraint(work: PartsWork, bound: Number, margin_unit: Number) -> bool:
    """Start the next constraint, with no terms. It counts once `state.constraints` is raised.

    Returns False if there is no room for it.
    """
    constraints, index = work.constraints, work.state.constraints
    if not has_room(work.program, index + 1, work.state.columns):
        return False
    fill(constraints.coefficient[index][: work.state.columns], 0)
    constraints.bound[index] = bound
    constraints.margin_unit[index] = margin_unit
    constraints.is_strict[index] = False
    constraints.bits[index] = 0
    return True


@inline_kernel
def _has_part(work: PartsWork, agent: int, segment: int) -> bool:
    return work.column[agent, segment] != _NO_COLUMN or work.rest_holder[segment] == agent


@inline_kernel
def _add_term(work: PartsWork, agent: int, segment: int, factor: Number) -> None:
    """Add `factor` times her part of the segment to the constraint that has been started."""
    constraints, index = work.constraints, work.state.constraints
    if work.rest_holder[segment] != agent:
        constraints.coefficient[index, work.column[agent, segment]] += factor
        return
    # Her part is 1 less those of the others.
    constraints.bound[index] -= factor
    for other in range(len(work.column)):
        if work.column[other, segment] != _NO_COLUMN:
            constraints.coefficient[index, work.column[other, segment]] -= factor


@inline_kernel
def _fill_tableau(work: PartsWork) -> None:
    """Copy the constraints into floats.

    The simplex method has no negative variables, so its objective is the margin plus 1.
    """
    constraints, tableau = work.constraints, work.program.tableau
    for index in range(work.state.constraints):
        divisor = 1 << constraints.bits[index]
        margin_unit = constraints.margin_unit[index]
        tableau[index, BOUND] = quotient(constraints.bound[index] + margin_unit, divisor)
        tableau[index, OBJECTIVE] = quotient(margin_unit, divisor)
        for column in range(_FIRST_PART, work.state.columns):
            tableau[index, column] = quotient(constraints.coefficient[index, column], divisor)


# Checking the proposals in integers.


@inline_kernel
def _is_contradiction(work: PartsWork, determinant: float) -> bool:
    """Whether the proposed multipliers give a sum that fails for all parts from 0 to 1."""
    if not _round_multipliers(work, determinant):
        return False
    constraints, multiplier = work.constraints, work.constraints.multiplier
    bound = 0
    is_strict = False
    for index in range(work.state.constraints):
        bound += multiplier[index] * constraints.bound[index]
        if multiplier[index] > 0 and constraints.is_strict[index]:
            is_strict = True
    least_left_side = 0
    for column in range(_FIRST_PART, work.state.columns):
        coefficient = 0
        for index in range(work.state.constraints):
            coefficient += multiplier[index] * constraints.coefficient[index, column]
        least_left_side += min(coefficient, 0)
    return least_left_side > bound or (least_left_side == bound and is_strict)


@inline_kernel
def _round_multipliers(work: PartsWork, determinant: float) -> bool:
    """Scale the proposed multipliers to integers. Returns False if there are none to go by."""
    constraints, proposed = work.constraints, work.program.multipliers
    magnitude = 0.0  # of all that the multiplied constraints add up
    largest = 0.0
    most_bits = 0
    for index in range(work.state.constraints):
        most_bits = max(most_bits, constraints.bits[index])
        if proposed[index] > 0:
            length = abs(constraints.bound[index]) + 1
            for column in range(_FIRST_PART, work.state.columns):
                length += abs(constraints.coefficient[index, column])
            magnitude += proposed[index] * quotient(length, 1 << constraints.bits[index])
            largest = max(largest, proposed[index])
    if magnitude == 0:  # also if the terms are so small beside her total that they underflow
        return False
    # No sum leaves int64. The bits are 0 in compiled code, where no total is so large.
    scale = min(2.0**60 / magnitude, LARGEST_EXACT / largest)
    if most_bits == 0:
        scale = min(scale, determinant)  # times that, the exact multipliers are whole numbers
    for index in range(work.state.constraints):
        rounded = int(proposed[index] * scale + 0.5)
        constraints.multiplier[index] = rounded << (most_bits - constraints.bits[index])
    return True


@inline_kernel
def _round_parts(work: PartsWork, determinant: float, most_ticks: Number) -> Number:
    """Find a resolution at which the proposed parts satisfy every constraint, or return 0."""
    finest = min(most_ticks, int(LARGEST_EXACT)) // _SIMPLE_TICKS * _SIMPLE_TICKS
    # Times the determinant, the exact parts are whole numbers.
    exact = int(determinant + 0.5) if determinant < finest else finest
    # Coarse resolutions come first, since people read their fractions more easily.
    for ticks in (2, 12, 120, 5040, _SIMPLE_TICKS, exact, finest):
        for column in range(_FIRST_PART, work.state.columns):
            work.part_ticks[column] = int(min(work.program.point[column], 1.0) * ticks + 0.5)
        if _satisfies_constraints(work, ticks):
            return ticks
    return 0


@inline_kernel
def _satisfies_constraints(work: PartsWork, ticks: Number) -> bool:
    constraints = work.constraints
    for index in range(work.state.constraints):
        room = constraints.bound[index] * ticks
        for column in range(_FIRST_PART, work.state.columns):
            room -= constraints.coefficient[index, column] * work.part_ticks[column]
        if room < 0 or (room == 0 and constraints.is_strict[index]):
            return False
    return True


@inline_kernel
def _write_allocation(
    goods: Valuations, place: np.ndarray, work: PartsWork, held: np.ndarray, ticks: Number
) -> None:
    give_whole_goods(goods, place, held, ticks)
    for segment in range(len(work.rest_holder)):
        rest = ticks
        for agent in range(len(held)):
            if work.column[agent, segment] != _NO_COLUMN:
                held[agent, segment] = work.part_ticks[work.column[agent, segment]]
                rest -= held[agent, segment]
        if work.rest_holder[segment] != _NOBODY:
            held[work.rest_holder[segment], segment] = rest
