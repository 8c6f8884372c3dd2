"""A user's algorithms and metrics: check their signatures, and call them on a batch.

A signature is checked before any instance is run, so that a mistake in it is one refusal and not a
million failed rows. Whatever a call raises, `sys.exit` included, costs that row alone.
"""

import copy
import inspect
import math
import numbers
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any, NamedTuple, TypeVar

import numpy as np

from subdiv.engine.outcome import Outcome
from subdiv.errors import InputError
from subdiv.kernels.pauses import pausing, working_seconds
from subdiv.model.answers import ERROR
from subdiv.own.calls import Calls, ConventionError
from subdiv.own.results import record_exception, record_plain
from subdiv.shares import BatchShares

Function = Callable[..., Any]
Marked = TypeVar("Marked", bound=Function)

#: What a compiled function may ask for by name, after its first argument, the values.
_ON_REQUEST = ("divisible", "mms", "rng")
_COMPILED_MARK = "_subdiv_compiled"


def compiled(function: Marked) -> Marked:
    """Mark an algorithm over NumPy arrays, to be compiled by numba and run over whole batches.

    Calling the function yourself runs it as ordinary Python, so a debugger works.

    Parameters
    ----------
    function : callable
        It takes ``values`` (int64) and ``divisible`` (bool), both agent by good. It may also name
        ``mms``, each agent's maximin share as a whole number on the scale of ``values``; ``rng``,
        a NumPy ``Generator``; and parameters of its own, with defaults. It returns an agent for
        each good, with -1 to discard it. To cut goods it returns ``pieces, denominator``, where
        an agent gets ``pieces[agent, good] / denominator`` of a good. The denominator is one whole
        number, or one for each good.

    Returns
    -------
    callable
        The same function, for `allocate`, `evaluate` and sweeps.

    Examples
    --------
    >>> import subdiv
    >>> @subdiv.compiled
    ... def highest_bid(values, divisible):
    ...     return values.argmax(axis=0)
    >>> highest_bid(np.array([[5, 1], [2, 4]]), None).tolist()
    [0, 1]
    """
    unwrapped: Any = getattr(function, "py_func", function)  # from under `numba.njit`
    if not inspect.isfunction(unwrapped):
        raise InputError(f"@subdiv.compiled goes directly above a def, not on {function!r}")
    vars(unwrapped)[_COMPILED_MARK] = True
    return unwrapped  # type: ignore[return-value]


def is_compiled(function: object) -> bool:
    """Whether `compiled` has marked this function."""
    return inspect.isfunction(function) and _COMPILED_MARK in vars(function)


class OwnAlgorithm:
    """A user's algorithm, plain or compiled, with values for some of its parameters.

    Creating one raises `ConventionError` if the function cannot be called with those.
    """

    def __init__(self, function: Function, parameters: Mapping[str, Any] | None = None) -> None:
        self.function = function
        self.parameters = dict(parameters or {})
        self.is_compiled = is_compiled(function)
        #: For each keyword that subdiv fills, what it receives: one of `_ON_REQUEST`.
        self.supplied: dict[str, str]
        if self.is_compiled:
            self.supplied = _compiled_arguments(function)
            first_argument = "values"
        else:
            self.supplied = _plain_arguments(function)
            first_argument = "instance"
        further = check_signature(function, (first_argument,), self.parameters | self.supplied)
        #: The parameters of its own that have defaults.
        self.defaults = {name: item for name, item in further.items() if name not in self.supplied}
        #: A plain function may always ask for them, through `subdiv.maximin_share`.
        self.needs_shares = not self.is_compiled or "mms" in self.supplied.values()
        self._runner: Any = None

    def prepare(self) -> None:
        """Compile the function, or load it from the cache, if it is marked for that."""
        if self.is_compiled and self._runner is None:
            with pausing():
                from subdiv.own.compiled_runner import CompiledRunner  # which loads numba

                parameters = self.defaults | self.parameters
                self._runner = CompiledRunner(self.function, self.supplied, parameters)

    def allocate(self, shares: BatchShares, calls: Calls) -> tuple[Outcome, int]:
        """Run on the batch of `shares`. Return the unjudged allocations, and the rows done."""
        outcome = Outcome.empty(shares.batch, timed=True)
        if self.is_compiled:
            self.prepare()
            done = self._runner.run(outcome, shares, calls)
        else:
            done = self._run_plain(outcome, shares, calls)
        return outcome, done

    def _run_plain(self, outcome: Outcome, shares: BatchShares, calls: Calls) -> int:
        # A call that changes a list among its parameters must not affect the next call.
        needs_copy = any(isinstance(value, list | dict) for value in self.parameters.values())

        def call(row: int, seed: int) -> bool:
            instance = shares.lend(row)
            keywords = copy.deepcopy(self.parameters) if needs_copy else self.parameters
            if "rng" in self.supplied:
                keywords = {**keywords, "rng": np.random.default_rng(seed)}
            try:
                began = working_seconds()
                try:
                    result = self.function(instance, **keywords)
                finally:
                    outcome.seconds[row] = working_seconds() - began
                record_plain(outcome, row, instance, result)
            except BaseException as error:  # sys.exit() in the user's code is one more error
                return record_exception(outcome, row, error, calls)
            return True

        return calls.each_row(len(shares.batch), call)


class Measured(NamedTuple):
    """One metric of one algorithm's allocations."""

    values: np.ndarray  # [rows] float64, in which NaN is null
    #: The status and message of each row on which the metric failed.
    failures: dict[int, tuple[int, str]]

    @classmethod
    def empty(cls, rows: int) -> "Measured":
        return cls(np.full(rows, np.nan), {})


def measure(
    metric: Function, shares: BatchShares, outcome: Outcome, calls: Calls
) -> tuple[Measured, int]:
    """Call a metric on each row that has an allocation. Return its values, and the rows done."""
    measured = Measured.empty(len(shares.batch))
    wants_rng = "rng" in _plain_arguments(metric)

    def call(row: int, seed: int) -> bool:
        allocation = outcome.allocation(row)
        if allocation is None:
            return True
        keywords = {"rng": np.random.default_rng(seed)} if wants_rng else {}
        try:
            measured.values[row] = _read_number(metric(shares.lend(row), allocation, **keywords))
        except BaseException as error:
            measured.failures[row] = ERROR, calls.describe(error)
            return False
        return True

    return measured, calls.each_row(len(measured.values), call)


def check_metric(metric: Function) -> None:
    """Refuse a function that cannot be called as a metric."""
    check_signature(metric, ("instance", "allocation"), _plain_arguments(metric))


def check_signature(
    function: Function, positional: tuple[str, ...], keywords: Mapping[str, Any]
) -> dict[str, Any]:
    """Refuse a function that cannot take these arguments.

    Returns the default of each parameter that comes after the positional ones and has one.
    """
    if is_compiled(function) and positional != ("values",):
        raise ConventionError("@subdiv.compiled is for algorithms only")
    signature = inspect.signature(function)
    try:
        signature.bind(*positional, **keywords)
    except TypeError as error:
        if "missing" not in str(error):
            hint = ""
        elif positional == ("instance",) and "values" in signature.parameters:
            hint = "; a function of arrays needs @subdiv.compiled"
        else:
            hint = "; give each further parameter a default"
        raise ConventionError(
            f"it takes {signature}, but is called with ({', '.join(positional)}): {error}{hint}"
        ) from None
    further = list(signature.parameters.values())[len(positional) :]
    return {each.name: each.default for each in further if each.default is not each.empty}


def _plain_arguments(function: Function) -> dict[str, str]:
    """Find the keywords that subdiv fills for a plain function or a metric."""
    return {"rng": "rng"} if "rng" in inspect.signature(function).parameters else {}


def _compiled_arguments(function: Function) -> dict[str, str]:
    """Find the keywords that subdiv fills for a compiled function, and what each receives."""
    parameters = list(inspect.signature(function).parameters.values())
    if parameters and parameters[0].name == "instance":
        raise ConventionError("a compiled function takes (values, divisible), not an instance")
    supplied = {each.name: each.name for each in parameters[1:] if each.name in _ON_REQUEST}
    if len(parameters) > 1 and "divisible" not in supplied:
        # Like the first parameter, the second may have any name, as in f(v, d).
        second = parameters[1]
        if second.default is second.empty and second.name not in supplied:
            supplied[second.name] = "divisible"
    return supplied


def _read_number(result: Any) -> float:
    if result is None:
        return math.nan
    if not isinstance(result, numbers.Real | Decimal | np.bool_):
        raise ConventionError(f"the metric returned {type(result).__name__}, not a number or None")
    return float(result)
