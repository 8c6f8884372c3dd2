"""What a user's algorithm may return or raise, and how that becomes a row of an `Outcome`."""

import math
import numbers
from fractions import Fraction
from itertools import chain
from typing import Any

import numpy as np

from subdiv.checks.violations import feasibility_violations
from subdiv.engine.outcome import ERROR, INFEASIBLE, OK, Outcome
from subdiv.errors import InputError, NoAllocation
from subdiv.model.allocation import Allocation
from subdiv.model.finding import Finding
from subdiv.model.instance import Instance
from subdiv.model.numbers import to_count, to_fraction
from subdiv.model.segments import equal_edges, to_allocation, to_ticks
from subdiv.own.calls import Calls, ConventionError

_ANSWERS = ("none_exists", "undecided")
_NO_ALLOCATION = "the algorithm returned no allocation of this instance"


def record_exception(outcome: Outcome, row: int, error: BaseException, calls: Calls) -> bool:
    """`NoAllocation` is an answer, and anything else a failure. Returns True for an answer."""
    if isinstance(error, NoAllocation):
        try:
            _record_answer(outcome, row, error.status, "", error.message)
            return True
        except ConventionError as wrong:
            error = wrong.with_traceback(error.__traceback__)
    outcome.fail(row, ERROR, calls.describe(error))
    return False


def record_plain(outcome: Outcome, row: int, instance: Instance, result: Any) -> None:
    """The result of `f(instance)`: an `Allocation`, owners, a table of parts or a `Finding`."""
    if _is_list_of_numbers(result):
        try:
            result = _table_of_owners(result, len(instance.agents), len(instance.goods))
        except InputError as error:
            raise ConventionError(f"{_NO_ALLOCATION}: {error}") from None
    if isinstance(result, Finding):
        if result.status != "ok":
            _record_answer(outcome, row, result.status, result.branch, result.message)
            return
        record_plain(outcome, row, instance, result.allocation)
        outcome.name_branch(row, str(result.branch))
        if result.message:
            outcome.messages.setdefault(row, str(result.message))
    elif not _record_simple_table(outcome, row, result):
        try:
            given = result if isinstance(result, Allocation) else Allocation(result)
            given = given._arranged(instance.agents, instance.goods)
            # Built anew, so that only checked numbers and none of the user's classes are kept.
            if given._placed:
                checked = Allocation.from_intervals(given.intervals)
            else:
                checked = Allocation(given.shares)
        except InputError as error:
            raise ConventionError(f"{_NO_ALLOCATION}: {error}") from None
        outcome.put(row, checked)


def record_compiled(outcome: Outcome, row: int, result: Any) -> None:
    """Any result of a compiled function. The compiled loop has stored the usual ones itself."""
    instance, edges = outcome.batch.instance(row), outcome.batch.edges
    try:
        allocation = Allocation(_parts_of_goods(result, len(instance.agents), len(instance.goods)))
    except InputError as error:
        raise ConventionError(f"{_NO_ALLOCATION}: {error}") from None
    if violation := next(feasibility_violations(instance, allocation), None):
        outcome.fail(row, INFEASIBLE, str(violation))
        return
    held, ticks = to_ticks(allocation, equal_edges(len(edges), 1))
    outcome.put(row, to_allocation(over_segments(held, outcome), ticks, edges))


def over_segments(pieces: np.ndarray, outcome: Outcome) -> np.ndarray:
    """A piece of a cake is the same part of each segment, so it is worth that part to everyone."""
    if pieces.shape[-1] == outcome.held.shape[2]:
        return pieces
    return pieces.repeat([len(ends) - 1 for ends in outcome.batch.edges], axis=-1)


def _record_answer(outcome: Outcome, row: int, status: Any, branch: Any, message: Any) -> None:
    if status not in _ANSWERS:
        raise ConventionError(f"the status {status!r} is neither 'none_exists' nor 'undecided'")
    outcome.put_finding(row, Finding(status, None, str(branch), str(message)))


def _record_simple_table(outcome: Outcome, row: int, table: Any) -> bool:
    """The quick way for a feasible table of ints and Fractions. False leaves the row untouched."""
    _, agents, goods = outcome.batch.values.shape
    if type(table) is np.ndarray:
        table = table.tolist()
    elif type(table) is Allocation and not table._placed and table._names == (None, None):
        table = table.shares
    if type(table) not in (list, tuple) or (len(table), goods) != outcome.held.shape[1:]:
        return False
    if not goods or any(type(each) not in (list, tuple) or len(each) != goods for each in table):
        return False
    cells, ticks = list(chain.from_iterable(table)), 1
    kinds = set(map(type, cells))
    if kinds <= {int, bool, float}:
        if not set(cells) <= {0, 1}:
            return False
    elif kinds <= {int, Fraction}:
        ratios = [cell.as_integer_ratio() for cell in cells]
        ticks = math.lcm(*{int(denominator) for _, denominator in ratios})
        cells = [int(top) * (ticks // int(bottom)) for top, bottom in ratios]
    else:
        return False
    most_given = max([sum(cells[good::goods]) for good in range(goods)])
    if min(cells) < 0 or most_given > ticks or ticks > outcome.batch.most_ticks.item(row):
        return False
    outcome.held[row].reshape(agents * goods)[:] = cells
    outcome.ticks[row], outcome.status[row] = ticks, OK
    return True


def _is_list_of_numbers(result: Any) -> bool:
    if isinstance(result, np.ndarray) and result.ndim == 1:
        result = result.tolist()
    if not isinstance(result, list | tuple) or not result:
        return False
    return all(isinstance(each, numbers.Real | np.bool_) for each in result)


def _table_of_owners(owners: Any, agents: int, goods: int) -> list[list[int]]:
    if len(owners) != goods:
        raise InputError(f"expected {goods} owners or {agents} x {goods} parts, not {len(owners)}")
    owners = np.asarray(owners).tolist()
    for good, owner in enumerate(owners):
        if owner not in range(-1, agents):
            raise InputError(f"the owner of good {good} is {owner!r}, not from -1 to {agents - 1}")
    return [[int(owner == agent) for owner in owners] for agent in range(agents)]


def _parts_of_goods(result: Any, agents: int, goods: int) -> list[list[Any]]:
    """Each agent's part of each good, from owners, a table, or a table and its denominators."""
    wholes: Any = 1
    if isinstance(result, tuple) and len(result) == 2 and np.ndim(result[0]) == 2:
        result, wholes = result
    table = np.asarray(result)
    if table.shape == (goods,):
        return _table_of_owners(table, agents, goods)
    if table.shape != (agents, goods):
        found = f"the shape {table.shape}" if table.ndim else repr(result)
        raise InputError(f"expected {goods} owners or {agents} x {goods} pieces, not {found}")
    if np.shape(wholes) not in ((), (goods,)):
        raise InputError(f"expected one denominator or {goods}, not {np.size(wholes)}")
    wholes = [to_count(whole, "a denominator") for whole in np.broadcast_to(wholes, goods)]
    if 0 in wholes:
        raise InputError("a denominator is 0")
    return [
        [to_fraction(piece) / whole for piece, whole in zip(pieces, wholes, strict=True)]
        for pieces in table
    ]
