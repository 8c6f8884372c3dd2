"""Run a user's compiled function over a batch, and handle in Python what the loop cannot."""

import contextlib
import ctypes
import sys
import threading
import warnings
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import numba
import numpy as np

from subdiv.engine.outcome import OK, Outcome
from subdiv.errors import NoAllocation
from subdiv.kernels.clock import nanoseconds
from subdiv.own.calls import BETWEEN_CALLS, Calls, ConventionError
from subdiv.own.compiled_loop import RowBlock, build_loop, seed_row
from subdiv.own.overflow import ScalarOverflowError
from subdiv.own.results import over_segments, record_compiled, record_exception
from subdiv.own.translation import Translation, first_line
from subdiv.shares import BatchShares

_INT64_MAX = 2**63 - 1
#: Compiled code gets an instance only if this many times n times any agent's total fits int64.
_HEADROOM = 8
_BLOCK_ENTRIES = 1 << 16
#: The loop returns to Python this often, so that Ctrl-C is seen.
_LONGEST_STRETCH = 10**8  # nanoseconds
#: Lines of Python that may run, uncompiled, to find the line of an error.
_MOST_TRACED_LINES = 10**6
_TOO_LARGE = (
    "[Numbers too large for 64 bits made it run uncompiled, on Python integers. "
    "Arrays of values.dtype can hold those.]"
)
_NO_LINE = "[The line is the function's first: uncompiled, it does not fail, or not soon.]"

_loops: dict[tuple[str, tuple[str, ...]], Any] = {}


class CompiledRunner:
    """A function with a value for each of its parameters. Creating one compiles it."""

    def __init__(
        self, function: Any, supplied: Mapping[str, str], parameters: Mapping[str, Any]
    ) -> None:
        self.function, self.supplied = function, supplied
        self.parameters = {name: _frozen(parameters[name]) for name in sorted(parameters)}
        self.translation = Translation(function)
        self.loop: Any = None if numba.config.DISABLE_JIT else self._compile()

    def run(self, outcome: Outcome, shares: BatchShares, calls: Calls) -> int:
        """Fill the rows of `outcome` in order, and return how many are done."""
        values, mms = on_one_scale(shares, "mms" in self.supplied.values())
        deadline = nanoseconds() + int(min(calls.patience, 1e9) * 1e9)
        done, goes_on = 0, True
        while done < len(values) and goes_on:
            loaded = _LoadedBlock(self, outcome, calls, done, values[done:], mms[done:])
            count, goes_on = loaded.run(deadline)
            done += count
        calls.progress[0] = BETWEEN_CALLS
        return done

    def arguments(self, block: RowBlock, rng: np.random.Generator) -> tuple[Any, ...]:
        """The loop's first three arguments."""
        wanted = rng if "rng" in self.supplied.values() else None
        return block, wanted, tuple(self.parameters.values())

    def _compile(self) -> Any:
        translation = self.translation
        key = translation.digest, tuple(self.parameters)
        example = self.arguments(*_workspace(1, 1, threading.get_ident()))
        try:
            if key not in _loops:
                _loops[key] = build_loop(translation, self.supplied, key[1])
            loop = _loops[key]
            signature = tuple(map(numba.typeof, (*example, np.zeros(1, np.int64), 0, 0, 0, 0)))
            if signature not in loop.overloads:
                loop.compile(signature)
        except OSError:
            raise
        except Exception as error:  # numba refuses with many classes, not all of them its own
            raise translation.refusal(error) from None
        returned = loop.overloads[signature].signature.return_type
        if isinstance(returned, numba.types.NoneType | numba.types.Number):
            raise ConventionError(f"it returns {returned}, not an owner for each good or pieces")
        return loop


class _LoadedBlock:
    """As many rows as the workspace holds, from row `first` on. A `slot` is a row of the block."""

    def __init__(
        self,
        runner: CompiledRunner,
        outcome: Outcome,
        calls: Calls,
        first: int,
        values: np.ndarray,
        mms: np.ndarray,
    ) -> None:
        self.runner, self.outcome, self.calls, self.first = runner, outcome, calls, first
        _, agents, goods = values.shape
        self.block, self.rng = _workspace(agents, goods, threading.get_ident())
        block, count = self.block, min(len(values), len(self.block.ticks))
        self.values, self.mms = values[:count], mms[:count]
        self.fits = np.ones(count, bool)
        if values.dtype == object:
            self.fits = self.values.sum(axis=2).max(axis=1) <= _INT64_MAX // (_HEADROOM * agents)
        slots = slice(count) if self.fits.all() else np.flatnonzero(self.fits)
        block.values[slots], block.mms[slots] = self.values[slots], self.mms[slots]
        rows = slice(first, first + count)
        block.divisible[:count] = outcome.batch.divisible[rows]
        block.most_ticks[:count] = outcome.batch.most_ticks[rows]
        block.seeds[:count] = calls.seeds[rows].words()
        block.pieces[:count], block.ticks[:count] = 0, 0

    def run(self, deadline: int) -> tuple[int, bool]:
        """Returns how many slots are done, and whether the pass should go on."""
        block, outcome, count = self.block, self.outcome, len(self.fits)
        can_compile = self.fits & (self.runner.loop is not None)
        ends = np.append(np.flatnonzero(~can_compile), count)
        slot, goes_on = 0, True
        while slot < count and goes_on:
            if can_compile[slot]:
                stop = int(ends[ends.searchsorted(slot)])
                slot, went_well = self._run_compiled(slot, stop, deadline)
            else:
                went_well = self._run_uncompiled(slot)
            slot += 1
            goes_on = (went_well or not self.calls.fail_fast) and nanoseconds() <= deadline
        stored = np.flatnonzero(block.ticks[:slot])
        rows = self.first + stored
        outcome.held[rows] = over_segments(block.pieces[stored], outcome)
        outcome.ticks[rows], outcome.status[rows] = block.ticks[stored], OK
        outcome.seconds[self.first : self.first + slot] = block.seconds[:slot]
        return slot, goes_on

    def _run_compiled(self, start: int, stop: int, deadline: int) -> tuple[int, bool]:
        """Returns the last slot that was run, and whether it went well."""
        progress, first = self.calls.progress, self.first
        arguments = self.runner.arguments(self.block, self.rng)
        until = min(deadline, nanoseconds() + _LONGEST_STRETCH)
        progress[0] = BETWEEN_CALLS
        try:
            result = self.runner.loop(*arguments, progress, first, start, stop, until)
        except Exception as error:
            slot = max(progress.item(0) - first, start)
            progress[1] += 1
            if isinstance(error, ScalarOverflowError):
                self.fits[slot] = False
                return slot, self._run_uncompiled(slot)
            self.block.seconds[slot] = nanoseconds() / 1e9 - self.block.seconds[slot]
            located = error if isinstance(error, NoAllocation) else self._with_line(error, slot)
        else:
            slot = progress.item(0) - first
            return slot, bool(self.block.ticks[slot]) or self._record(slot, result)
        return slot, record_exception(self.outcome, first + slot, located, self.calls)

    def _run_uncompiled(self, slot: int) -> bool:
        self.calls.progress[0], began = self.first + slot, nanoseconds()
        try:
            with np.errstate(over="raise"), warnings.catch_warnings():
                warnings.filterwarnings("error", "invalid value encountered in cast")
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
        runner, dtype = self.runner, np.int64 if self.fits[slot] else object
        seed_row(self.block, slot, True)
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
        """Machine code keeps no lines, so provoke the same error again in plain Python."""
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
        vars(error)["user_lines"] = [first_line(self.runner.function)]
        return error


def on_one_scale(shares: BatchShares, with_mms: bool) -> tuple[np.ndarray, np.ndarray]:
    """Values and maximin shares as whole numbers, each instance multiplied by a single factor.

    They are int64 if that is sure to be safe for the whole batch, and Python integers if not.
    """
    batch = shares.batch
    rows, agents, _ = batch.values.shape
    # The shares' divisors are at most n, and `most_ticks` leaves room for a factor of 2 ** 20.
    is_safe = batch.is_plain and batch.most_ticks.all() and (agents <= 16 or not with_mms)
    dtype = np.int64 if is_safe else object
    values, factors = batch.values.astype(dtype, copy=False), np.ones((rows, agents), dtype)
    if not batch.is_plain:  # where each agent's values have a scale of their own
        scales = np.array([batch.scales(row) for row in range(rows)], object)
        factors = np.lcm.reduce(scales, axis=1, keepdims=True) // scales
    mms = np.zeros((rows, agents), dtype)
    if with_mms:
        mms, divisors = (table.astype(dtype) for table in shares.int64_tables[:2])
        for row in np.flatnonzero(batch.most_ticks == 0).tolist():
            mms[row], divisors[row] = (table[0] for table in shares.exact_tables(row)[:2])
        mms *= factors
        common = np.lcm.reduce(divisors // np.gcd(mms, divisors), axis=1, keepdims=True)
        mms, factors = mms * common // divisors, factors * common
    return values if (factors == 1).all() else values * factors[:, :, None], mms


@lru_cache(maxsize=8)
def _workspace(agents: int, goods: int, thread: int) -> tuple[RowBlock, np.random.Generator]:
    """Kept between batches: numba never frees the arguments of a call that raised."""
    rows = max(1, _BLOCK_ENTRIES // (agents * max(goods, 1)))
    # NumPy seeds a generator in 10 microseconds or more, so the loop writes its state directly.
    bits = np.random.SFC64(0)
    address = bits.ctypes.state_address
    state = np.ctypeslib.as_array((ctypes.c_uint64 * 5).from_address(address))
    if state[:4].tolist() != bits.state["state"]["state"].tolist():
        raise RuntimeError(f"NumPy {np.__version__} lays out the state of SFC64 in another way")
    table, counts = np.zeros((rows, agents, goods), np.int64), np.zeros(rows, np.int64)
    block = RowBlock(
        values=table,
        divisible=table.astype(bool),
        mms=np.zeros((rows, agents), np.int64),
        seeds=np.zeros((rows, 3), np.uint64),
        most_ticks=counts,
        pieces=table.copy(),
        ticks=counts.copy(),
        seconds=np.zeros(rows),
        rng_state=state,
    )
    return block, np.random.Generator(bits)


def _frozen(value: Any) -> Any:
    """A list becomes a tuple of one type, which numba can index and no call can change."""
    if not isinstance(value, list):
        return value
    items = tuple(map(_frozen, value))
    return tuple(map(float, items)) if set(map(type, items)) == {int, float} else items


class _TooManyLines(BaseException):
    pass


@contextlib.contextmanager
def _line_limit() -> Iterator[None]:
    """Counted in lines and not in seconds, so that a row's message is the same on any machine."""
    lines = iter(range(_MOST_TRACED_LINES))

    def count(*_: Any) -> Any:
        if next(lines, None) is None:
            raise _TooManyLines
        return count

    before = sys.gettrace()
    sys.settrace(count)
    try:
        yield
    finally:
        sys.settrace(before)
