"""Check what a user's algorithm returned or raised, and record it in a row of an `Outcome`.

Nothing is trusted. A result of the wrong form raises `ConventionError`, and the row gets the status
"error". One that hands out more of a good than there is gets "infeasible".

The usual results have two fast paths: `_record_simple_table` here, and `_store` in
compiled_loop.py. Each accepts only what is feasible, and leaves all else to the general path, which
words the message. All paths must store the same ticks for the same allocation, namely its least
common denominator, because a row's fingerprint is computed from them.
"""

import math
import numbers
from fractions import Fraction
from itertools import chain
from typing import Any

import numpy as np

from subdiv.checks.violations import feasibility_violations
from subdiv.engine.outcome import Outcome
from subdiv.errors import InputError, NoAllocation
from subdiv.model.allocation import Allocation
from subdiv.model.answers import ERROR, INFEASIBLE, OK
from subdiv.model.finding import Finding
from subdiv.model.instance import Instance
from subdiv.model.numbers import to_count, to_fraction
from subdiv.model.segments import equal_edges, to_allocation, to_ticks
from subdiv.own.calls import Calls, ConventionError

_ANSWERS = ("none_exists", "undecided")
_NO_ALLOCATION = "the algorithm returned no allocation of this instance"


def record_exception(outcome: Outcome, row: int, error: BaseException, calls: Calls) -> bool:
    """Record an exception. Return True if it is an answer (`NoAllocation`), and not a failure."""
    if isinstance(error, NoAllocation):
        try:
            _record_answer(outcome, row, error.status, "", error.message)
            return True
        except ConventionError as wrong:
            error = wrong.with_traceback(error.__traceback__)
    outcome.fail(row, ERROR, calls.describe(error))
    return False


def record_plain(outcome: Outcome, row: int, instance: Instance, result: Any) -> None:
    """Record the result of a plain function: an `Allocation`, owners, a table or a `Finding`."""
    if isinstance(result, Finding):
        _record_finding(outcome, row, instance, result)
        return
    try:
        if _is_list_of_owners(result, len(instance.goods)):
            result = _table_of_owners(result, len(instance.agents), len(instance.goods))
        if not _record_simple_table(outcome, row, result):
            outcome.put_allocation(row, _rebuilt_allocation(instance, result))
    except InputError as error:
        raise ConventionError(f"{_NO_ALLOCATION}: {error}") from None


def record_compiled(outcome: Outcome, row: int, result: Any) -> None:
    """Record a result of a compiled function that the compiled loop has not stored itself."""
    instance = outcome.batch.instance(row)
    try:
        allocation = Allocation(_parts_of_goods(result, len(instance.agents), len(instance.goods)))
    except InputError as error:
        raise ConventionError(f"{_NO_ALLOCATION}: {error}") from None
    violation = next(feasibility_violations(instance, allocation), None)
    if violation:
        outcome.fail(row, INFEASIBLE, str(violation))
        return
    # The function saw each good as one segment. Its pieces are then spread over the real ones.
    held, ticks = to_ticks(allocation, equal_edges(len(instance.goods), 1))
    outcome.put_allocation(
        row, to_allocation(over_segments(held, outcome), ticks, outcome.batch.edges)
    )


def over_segments(pieces: np.ndarray, outcome: Outcome) -> np.ndarray:
    """Turn ticks of goods, [..., n, m], into ticks of their segments, [..., n, segments].

    A piece of a cake takes the same part of each segment, so it is worth that part to everyone.
    """
    if pieces.shape[-1] == outcome.held.shape[2]:
        return pieces
    return pieces.repeat([len(ends) - 1 for ends in outcome.batch.edges], axis=-1)


def _record_finding(outcome: Outcome, row: int, instance: Instance, finding: Finding) -> None:
    if finding.status != "ok":
        _record_answer(outcome, row, finding.status, finding.branch, finding.message)
        return
    record_plain(outcome, row, instance, finding.allocation)
    outcome.name_branch(row, str(finding.branch))
    if finding.message:
        outcome.messages.setdefault(row, str(finding.message))


def _rebuilt_allocation(instance: Instance, result: Any) -> Allocation:
    """Build the allocation anew, so that it holds checked numbers and none of the user's classes.

    The process that receives it could not import those.
    """
    given = result if isinstance(result, Allocation) else Allocation(result)
    given = given._arranged(instance.agents, instance.goods)
    if given._placed:
        return Allocation.from_intervals(given.intervals)
    return Allocation(given.shares)


def _record_answer(outcome: Outcome, row: int, status: Any, branch: Any, message: Any) -> None:
    if status not in _ANSWERS:
        raise ConventionError(f"the status {status!r} is neither 'none_exists' nor 'undecided'")
    outcome.put_finding(row, Finding(status, None, str(branch), str(message)))


def _record_simple_table(outcome: Outcome, row: int, table: Any) -> bool:
    """Store a feasible table of parts without building an `Allocation`, which is much slower.

    For any other result this returns False, and leaves the row untouched.
    """
    _, agents, goods = outcome.batch.values.shape
    segments = outcome.held.shape[2]
    if type(table) is np.ndarray:
        table = table.tolist()
    elif type(table) is Allocation and not table._placed and table._names == (None, None):
        table = table.shares
    if type(table) not in (list, tuple) or len(table) != agents or goods == 0 or segments != goods:
        return False
    if any(type(bundle) not in (list, tuple) or len(bundle) != goods for bundle in table):
        return False

    parts = list(chain.from_iterable(table))
    kinds = set(map(type, parts))
    if kinds <= {int, bool, float}:
        if not set(parts) <= {0, 1}:
            return False
        ticks = 1
        held = parts
    elif kinds <= {int, Fraction}:
        ratios = [part.as_integer_ratio() for part in parts]
        ticks = math.lcm(*{int(denominator) for _, denominator in ratios})
        held = [int(numerator) * (ticks // int(denominator)) for numerator, denominator in ratios]
    else:
        return False

    most_given = max([sum(held[good::goods]) for good in range(goods)])
    if min(held) < 0 or most_given > ticks or ticks > outcome.batch.most_ticks.item(row):
        return False
    outcome.held[row].reshape(agents * goods)[:] = held
    outcome.ticks[row] = ticks
    outcome.status[row] = OK
    return True


def _is_list_of_owners(result: Any, goods: int) -> bool:
    """Whether a result is a flat list of numbers. An empty one counts if there are no goods."""
    if isinstance(result, np.ndarray) and result.ndim == 1:
        result = result.tolist()
    if not isinstance(result, list | tuple):
        return False
    if not result:
        return goods == 0
    return all(isinstance(owner, numbers.Real | np.bool_) for owner in result)


def _table_of_owners(owners: Any, agents: int, goods: int) -> list[list[int]]:
    """Turn an owner for each good, or -1 for nobody, into each agent's part of each good."""
    if len(owners) != goods:
        raise InputError(f"expected {goods} owners or {agents} x {goods} parts, not {len(owners)}")
    owners = np.asarray(owners).tolist()
    for good, owner in enumerate(owners):
        if owner not in range(-1, agents):
            raise InputError(f"the owner of good {good} is {owner!r}, not from -1 to {agents - 1}")
    return [[int(owner == agent) for owner in owners] for agent in range(agents)]


def _parts_of_goods(result: Any, agents: int, goods: int) -> list[list[Any]]:
    """Return each agent's part of each good, from owners, pieces, or pieces with denominators."""
    denominators: Any = 1
    if isinstance(result, tuple) and len(result) == 2 and np.ndim(result[0]) == 2:
        result, denominators = result
    table = np.asarray(result)
    if table.shape == (goods,):
        return _table_of_owners(table, agents, goods)
    if table.shape != (agents, goods):
        found = f"the shape {table.shape}" if table.ndim else repr(result)
        raise InputError(f"expected {goods} owners or {agents} x {goods} pieces, not {found}")
    if np.shape(denominators) not in ((), (goods,)):
        raise InputError(f"expected one denominator or {goods}, not {np.size(denominators)}")
    denominators = [
        to_count(each, "a denominator") for each in np.broadcast_to(denominators, goods)
    ]
    if 0 in denominators:
        raise InputError("a denominator is 0")
    return [
        [to_fraction(piece) / whole for piece, whole in zip(pieces, denominators, strict=True)]
        for pieces in table
    ]
