"""Run a user's compiled function over a batch, and handle in Python what the loop cannot.

The batch is copied, one block of rows at a time, into arrays that the loop of compiled_loop.py
works on. A row that is not simply stored there ends in one of these ways:

- Its values are too large for int64, or a single number overflows during the call. The function
  then runs uncompiled on Python's integers.
- The function raises. Machine code keeps no line numbers, so it is run once more, uncompiled, only
  to find the line for the message.
- It returns something that the loop does not store. `results.record_compiled` records the
  allocation, or says what is wrong with it.

Every run of a row starts from the original instance and the same seed, so the row does not depend
on which way it took.
"""

import contextlib
import ctypes
import re
import sys
import threading
import warnings
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import numba
import numpy as np

from subdiv.engine.outcome import Outcome
from subdiv.errors import NoAllocation
from subdiv.kernels.clock import nanoseconds
from subdiv.model.answers import OK
from subdiv.own.calls import (
    BETWEEN_CALLS,
    CURRENT_ROW,
    EXCEPTION_COUNT,
    Calls,
    ConventionError,
    blame_line,
)
from subdiv.own.compiled_loop import RowBlock, build_loop, seed_row
from subdiv.own.overflow import ScalarOverflowError
from subdiv.own.refusals import first_line
from subdiv.own.results import over_segments, record_compiled, record_exception
from subdiv.own.translation import Translation
from subdiv.shares import BatchShares

_INT64_MAX = 2**63 - 1
#: Compiled code gets an instance only if this many times n times any agent's total fits int64.
_HEADROOM = 8
#: A block holds about this many values.
_BLOCK_ENTRIES = 1 << 16
#: The loop returns to Python this often, so that Ctrl-C is seen.
_LONGEST_STRETCH = 10**8  # nanoseconds
#: Lines of Python that may run, uncompiled, to find the line of an error.
_MOST_TRACED_LINES = 10**6
_TOO_LARGE = (
    "[Numbers too large for 64 bits made it run uncompiled, on Python integers. "
    "Arrays of values.dtype can hold those.]"
)
#: NumPy's warnings for one of its single numbers. The last is that for 0 / 0.
_DIVISION_BY_ZERO = (
    "divide by zero encountered in scalar (floor_divide|remainder|divmod|divide)"
    "|invalid value encountered in scalar divide"
)
_NO_LINE = "[The line is the function's first: uncompiled, it does not fail, or not soon.]"

#: The loops of this process, by the function's digest and the names of its parameters.
_loops: dict[tuple[str, tuple[str, ...]], Any] = {}


class CompiledRunner:
    """A function with a value for each of its parameters. Creating one compiles it."""

    def __init__(
        self, function: Any, supplied: Mapping[str, str], parameters: Mapping[str, Any]
    ) -> None:
        self.function = function
        self.supplied = supplied
        self.parameters = {name: _frozen(parameters[name]) for name in sorted(parameters)}
        self.translation = Translation(function)
        self.loop: Any = None if numba.config.DISABLE_JIT else self._compile()

    def run(self, outcome: Outcome, shares: BatchShares, calls: Calls) -> int:
        """Fill the rows of `outcome` in order, and return how many are done."""
        values, mms = _on_one_scale(shares, with_mms="mms" in self.supplied.values())
        deadline = nanoseconds() + int(min(calls.patience, 1e9) * 1e9)  # patience may be infinite
        done = 0
        goes_on = True
        while done < len(values) and goes_on:
            loaded = _LoadedBlock(self, outcome, calls, done, values[done:], mms[done:])
            count, goes_on = loaded.run(deadline)
            done += count
        calls.progress[CURRENT_ROW] = BETWEEN_CALLS
        return done

    def arguments(self, block: RowBlock, rng: np.random.Generator) -> tuple[Any, ...]:
        """Return the loop's first three arguments."""
        wanted = rng if "rng" in self.supplied.values() else None
        return block, wanted, tuple(self.parameters.values())

    def _compile(self) -> Any:
        """Return the loop, compiled for the types of these parameters, or refuse the function."""
        names = tuple(self.parameters)
        key = self.translation.digest, names
        # No type depends on the size of the instances, so any block serves as an example.
        block, rng = _workspace(1, 1, threading.get_ident())
        progress = np.zeros(1, np.int64)
        example = (*self.arguments(block, rng), progress, 0, 0, 0, 0)
        try:
            if key not in _loops:
                _loops[key] = build_loop(self.translation, self.supplied, names)
            loop = _loops[key]
            signature = tuple(map(numba.typeof, example))
            if signature not in loop.overloads:
                loop.compile(signature)
        except OSError:  # a fault of the disk is none of the user's code
            raise
        except Exception as error:  # numba refuses with many classes, not all of them its own
            raise self.translation.refusal(error) from None
        returned = loop.overloads[signature].signature.return_type
        if isinstance(returned, numba.types.NoneType | numba.types.Number):
            raise ConventionError(f"it returns {returned}, not an owner for each good or pieces")
        return loop


class _LoadedBlock:
    """As many rows of the batch as one block holds, from row `first` on.

    A *slot* is a position in the block, so slot `s` holds row `first + s`.
    """

    def __init__(
        self,
        runner: CompiledRunner,
        outcome: Outcome,
        calls: Calls,
        first: int,
        values: np.ndarray,
        mms: np.ndarray,
    ) -> None:
        self.runner = runner
        self.outcome = outcome
        self.calls = calls
        self.first = first
        _, agents, goods = values.shape
        self.block, self.rng = _workspace(agents, goods, threading.get_ident())
        count = min(len(values), len(self.block.ticks))
        #: The originals, [slots, n, m] and [slots, n]. The function gets only copies.
        self.values = values[:count]
        self.mms = mms[:count]
        #: [slots] False where the instance must run on Python's integers.
        self.fits = np.ones(count, bool)
        if values.dtype == object:
            self.fits = self.values.sum(axis=2).max(axis=1) <= _INT64_MAX // (_HEADROOM * agents)
        self._load(count)

    def _load(self, count: int) -> None:
        """Copy the instances into the block, and clear its results."""
        block = self.block
        slots = slice(count) if self.fits.all() else np.flatnonzero(self.fits)
        block.values[slots] = self.values[slots]
        block.mms[slots] = self.mms[slots]
        rows = slice(self.first, self.first + count)
        block.divisible[:count] = self.outcome.batch.divisible[rows]
        block.most_ticks[:count] = self.outcome.batch.most_ticks[rows]
        block.seeds[:count] = self.calls.seeds[rows].words()
        block.pieces[:count] = 0
        block.ticks[:count] = 0

    def run(self, deadline: int) -> tuple[int, bool]:
        """Run the slots in order. Return how many are done, and whether the pass should go on."""
        count = len(self.fits)
        can_compile = self.fits & (self.runner.loop is not None)
        # The loop must stop before each slot that it cannot take, and at the end.
        stops = np.append(np.flatnonzero(~can_compile), count)
        slot = 0
        goes_on = True
        while slot < count and goes_on:
            if can_compile[slot]:
                stop = int(stops[stops.searchsorted(slot)])
                slot, went_well = self._run_compiled(slot, stop, deadline)
            else:
                went_well = self._run_uncompiled(slot)
            slot += 1
            goes_on = (went_well or not self.calls.fail_fast) and nanoseconds() <= deadline
        self._unload(slot)
        return slot, goes_on

    def _unload(self, count: int) -> None:
        """Copy what the loop has stored in the first `count` slots into the outcome."""
        block, outcome = self.block, self.outcome
        stored = np.flatnonzero(block.ticks[:count])
        rows = self.first + stored
        outcome.held[rows] = over_segments(block.pieces[stored], outcome)
        outcome.ticks[rows] = block.ticks[stored]
        outcome.status[rows] = OK
        outcome.seconds[self.first : self.first + count] = block.seconds[:count]

    def _run_compiled(self, start: int, stop: int, deadline: int) -> tuple[int, bool]:
        """Run the loop from slot `start`. Return its last slot, and whether that went well."""
        progress = self.calls.progress
        arguments = self.runner.arguments(self.block, self.rng)
        until = min(deadline, nanoseconds() + _LONGEST_STRETCH)
        progress[CURRENT_ROW] = BETWEEN_CALLS
        try:
            result = self.runner.loop(*arguments, progress, self.first, start, stop, until)
        except Exception as raised:
            error = raised  # handled below, or every later exception would be chained to it
        else:
            slot = progress.item(CURRENT_ROW) - self.first
            is_stored = self.block.ticks[slot] > 0
            return slot, True if is_stored else self._record(slot, result)

        slot = max(progress.item(CURRENT_ROW) - self.first, start)
        progress[EXCEPTION_COUNT] += 1
        if isinstance(error, ScalarOverflowError):
            self.fits[slot] = False
            return slot, self._run_uncompiled(slot)
        began = self.block.seconds[slot]  # the loop has left the call's start there
        self.block.seconds[slot] = nanoseconds() / 1e9 - began
        if not isinstance(error, NoAllocation):
            error = self._with_line(error, slot)
        return slot, record_exception(self.outcome, self.first + slot, error, self.calls)

    def _run_uncompiled(self, slot: int) -> bool:
        """Run one slot as plain Python and record its result. Return whether that went well."""
        self.calls.progress[CURRENT_ROW] = self.first + slot
        began = nanoseconds()
        try:
            with _raising_as_compiled():
                result = self._call_uncompiled(slot)
        except Exception as error:
            if not self.fits[slot]:
                error.add_note(_TOO_LARGE)
            elif isinstance(error, FloatingPointError):  # an overflow, under NUMBA_DISABLE_JIT
                self.fits[slot] = False
                return self._run_uncompiled(slot)
            return record_exception(self.outcome, self.first + slot, error, self.calls)
        finally:
            self.block.seconds[slot] = (nanoseconds() - began) / 1e9
        return self._record(slot, result)

    def _call_uncompiled(self, slot: int) -> Any:
        runner = self.runner
        dtype = np.int64 if self.fits[slot] else object
        seed_row(self.block, slot, seeds_modules=True)
        divisible = self.outcome.batch.divisible[self.first + slot].copy()
        offered = {"divisible": divisible, "mms": self.mms[slot].astype(dtype), "rng": self.rng}
        keywords = {name: offered[source] for name, source in runner.supplied.items()}
        function = runner.translation.uncompiled()
        return function(self.values[slot].astype(dtype), **keywords, **runner.parameters)

    def _record(self, slot: int, result: Any) -> bool:
        try:
            record_compiled(self.outcome, self.first + slot, result)
        except Exception as error:
            return record_exception(self.outcome, self.first + slot, error, self.calls)
        return True

    def _with_line(self, error: Exception, slot: int) -> Exception:
        """Return the error with the user's line, by provoking it again in plain Python."""
        try:
            with _line_limit(), np.errstate(all="ignore", divide="raise", invalid="raise"):
                self._call_uncompiled(slot)
        except _TooManyLines:
            pass
        except Exception as again:
            if isinstance(again, type(error)):
                again.__suppress_context__ = True
                return again
            # NumPy's integers divide by zero with another error than Python's and numba's.
            if isinstance(again, FloatingPointError) and isinstance(error, ZeroDivisionError):
                return error.with_traceback(again.__traceback__)
        error.add_note(_NO_LINE)
        blame_line(error, first_line(self.runner.function.__code__))
        return error


def _on_one_scale(shares: BatchShares, *, with_mms: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the values, [rows, n, m], and maximin shares, [rows, n], that the function gets.

    A batch may scale each agent's values by a factor of her own, and a share is a fraction. Here
    each instance is multiplied by one factor that makes all of them whole, so that the function
    can compare two agents' values. The shares are 0 unless `with_mms`.

    The arrays are int64 if that is sure to be safe for the whole batch, and else Python integers.
    """
    batch = shares.batch
    rows, agents, _ = batch.values.shape
    # The shares' divisors are at most n, so for n <= 16 their least common multiple is at most
    # 720,720. `most_ticks` leaves room for a factor of 2 ** 20, which is more.
    is_safe = batch.is_plain and batch.most_ticks.all() and (agents <= 16 or not with_mms)
    dtype = np.int64 if is_safe else object
    values = batch.values.astype(dtype, copy=False)
    factors = np.ones((rows, agents), dtype)  # by which to multiply each agent's values
    if not batch.is_plain:
        scales = np.array([batch.scales(row) for row in range(rows)], object)
        factors = np.lcm.reduce(scales, axis=1, keepdims=True) // scales

    mms = np.zeros((rows, agents), dtype)
    if with_mms:
        numerators, divisors = _lower_bounds(shares, dtype)
        numerators *= factors
        common = np.lcm.reduce(divisors // np.gcd(numerators, divisors), axis=1, keepdims=True)
        mms = numerators * common // divisors
        factors = factors * common
    if (factors != 1).any():
        values = values * factors[:, :, None]
    return values, mms


def _lower_bounds(shares: BatchShares, dtype: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return new arrays, [rows, n], with the numerator and divisor of each share's lower bound."""
    numerators = shares.int64_tables.lower.astype(dtype)
    divisors = shares.int64_tables.lower_divisor.astype(dtype)
    for row in np.flatnonzero(shares.batch.most_ticks == 0).tolist():  # too large for int64
        exact = shares.exact_tables(row)
        numerators[row] = exact.lower[0]
        divisors[row] = exact.lower_divisor[0]
    return numerators, divisors


@lru_cache(maxsize=8)
def _workspace(agents: int, goods: int, thread: int) -> tuple[RowBlock, np.random.Generator]:
    """Return a block for instances of this size, and the generator whose state it holds.

    Blocks are reused, because numba never frees the arguments of a call that raised. `thread` only
    gives each thread a block of its own.
    """
    rows = max(1, _BLOCK_ENTRIES // (agents * max(goods, 1)))
    # NumPy seeds a generator in 10 microseconds or more, so the loop writes its state directly.
    bits = np.random.SFC64(0)
    address = bits.ctypes.state_address
    state = np.ctypeslib.as_array((ctypes.c_uint64 * 5).from_address(address))
    if state[:4].tolist() != bits.state["state"]["state"].tolist():
        raise RuntimeError(f"NumPy {np.__version__} lays out the state of SFC64 in another way")
    block = RowBlock(
        values=np.zeros((rows, agents, goods), np.int64),
        divisible=np.zeros((rows, agents, goods), bool),
        mms=np.zeros((rows, agents), np.int64),
        seeds=np.zeros((rows, 3), np.uint64),
        most_ticks=np.zeros(rows, np.int64),
        pieces=np.zeros((rows, agents, goods), np.int64),
        ticks=np.zeros(rows, np.int64),
        seconds=np.zeros(rows),
        rng_state=state,
    )
    return block, np.random.Generator(bits)


def _frozen(value: Any) -> Any:
    """Turn a list into a tuple of one type, which numba can index and no call can change."""
    if not isinstance(value, list):
        return value
    items = tuple(map(_frozen, value))
    return tuple(map(float, items)) if set(map(type, items)) == {int, float} else items


@contextlib.contextmanager
def _raising_as_compiled() -> Iterator[None]:
    """Make NumPy raise where compiled code does, and where it would only warn and carry on.

    That is where an int64 overflows, a float is too large for one, or a single number is divided
    by zero. Dividing an array by zero raises in neither.
    """
    try:
        with np.errstate(over="raise", divide="warn", invalid="warn"), warnings.catch_warnings():
            warnings.filterwarnings("error", "invalid value encountered in cast")
            warnings.filterwarnings("error", _DIVISION_BY_ZERO)
            yield
    except RuntimeWarning as warning:
        if not re.match(_DIVISION_BY_ZERO, str(warning)):
            raise
        raise ZeroDivisionError("division by zero").with_traceback(warning.__traceback__) from None


class _TooManyLines(BaseException):
    """Not an `Exception`, so that the user's `except Exception` cannot swallow it."""


@contextlib.contextmanager
def _line_limit() -> Iterator[None]:
    """Raise `_TooManyLines` once the code inside has run `_MOST_TRACED_LINES` lines.

    The limit is in lines and not in seconds, so that a row's message is the same on any machine.
    """
    lines = 0

    def count_line(*_: Any) -> Any:
        nonlocal lines
        lines += 1
        if lines > _MOST_TRACED_LINES:
            raise _TooManyLines
        return count_line

    before = sys.gettrace()
    sys.settrace(count_line)
    try:
        yield
    finally:
        sys.settrace(before)
