"""Turn a notion's function into formulas by tracing it, and check its signature.

The function is called with the stand-ins of `vocabulary`, whose operators compute nothing and
record what was asked of them. So `me.value(mine) >= me.value(theirs)` returns that comparison as
data. No source code is parsed, and the function may use any Python to build its condition, as long
as it does not branch on a value.
"""

import dis
import inspect
import linecache
import traceback
from collections.abc import Callable, Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeVar, overload

from subdiv.errors import InputError
from subdiv.notions.formulas import MINE, THEIRS, BundleShape, Conditions, Formula, pairs_of
from subdiv.notions.vocabulary import (
    Agent,
    Bundle,
    ExactInt,
    Mistake,
    ParameterList,
    float_mistake,
    formula_of,
)

Function = Callable[..., Any]
Marked = TypeVar("Marked", bound=Function)

#: The arguments that subdiv fills, by name. A notion that takes either of the last two is pairwise.
_SUPPLIED = ("me", "mine", "theirs", "other")
_MARK = "_subdiv_notion"


@overload
def notion(function: Marked, /) -> Marked: ...
@overload
def notion(*, label: str) -> Callable[[Marked], Marked]: ...
def notion(function: Any = None, /, *, label: str | None = None) -> Any:
    """Mark a function as a fairness notion: a condition on a bundle, or on a pair of bundles.

    It can then stand wherever a built-in notion's name can: in ``notions=[...]``, in a guarantee,
    and in a question such as `exists`.

    Parameters
    ----------
    function : callable
        It takes ``me`` and ``mine``, and must hold for every agent. If it also takes ``theirs`` or
        ``other``, it must hold for every ordered pair. Further parameters need defaults. It asks
        ``me`` about bundles, as in ``me.value(mine)``, and joins comparisons with ``&``, ``|``
        and ``~``.
    label : str, optional
        Its name in messages, tables and figures. By default that of the function.

    Returns
    -------
    callable
        The same function.

    Examples
    --------
    >>> import subdiv
    >>> @subdiv.notion
    ... def half_as_much(me, mine, theirs):
    ...     return 2 * me.value(mine) >= me.value(theirs)
    >>> instance = subdiv.Instance([[3, 1], [3, 1]])
    >>> subdiv.check(instance, [[1, 0], [0, 1]], notions=[half_as_much]).notions
    {'half_as_much': False}
    """
    if label is not None and not isinstance(label, str):
        raise InputError(f"a notion's label must be text, not {label!r}")
    if function is None:
        return lambda function: _mark(function, label)
    return _mark(function, label)


def _mark(function: Any, label: str | None) -> Any:
    if not inspect.isfunction(function):
        raise InputError(f"@subdiv.notion goes directly above a def, not on {function!r}")
    defaults_of(function)
    vars(function)[_MARK] = label
    return function


def is_notion(function: object) -> bool:
    """Whether `notion` has marked this function."""
    return inspect.isfunction(function) and _MARK in vars(function)


def is_self_contained(function: Function) -> bool:
    """Whether its formulas surely depend on nothing but its code and its arguments.

    It then reads no closure and no global but `Fraction`, imports nothing, and has no inner
    function that might.
    """
    code, module = function.__code__, function.__globals__
    has_inner_code = any(map(inspect.iscode, code.co_consts))
    reads_globals = any(name in module and module[name] is not Fraction for name in code.co_names)
    opcodes = code.co_code[::2]  # each is followed by a byte for its argument
    imports = dis.opmap["IMPORT_NAME"] in opcodes
    return not (function.__closure__ or has_inner_code or reads_globals or imports)


def label_of(function: Function) -> str | None:
    """The label that was given to `notion`, if any."""
    label: str | None = vars(function)[_MARK]
    return label


def defaults_of(function: Function) -> dict[str, Any]:
    """The notion's own parameters with their defaults. Refuses a wrong signature."""
    signature = inspect.signature(function)
    parameters = signature.parameters
    by_name = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY
    takes_all_by_name = all(each.kind in by_name for each in parameters.values())
    if list(parameters)[:2] != ["me", "mine"] or not takes_all_by_name:
        problem = "a notion takes (me, mine) or (me, mine, theirs), and may add `other`"
        raise InputError(_located(function, f"it takes {signature}, but {problem}"))
    defaults = {name: each.default for name, each in parameters.items() if name not in _SUPPLIED}
    for name, default in defaults.items():
        if default is inspect.Parameter.empty:
            problem = f"give {name} a default. Only me, mine, theirs and other are filled in"
            raise InputError(_located(function, problem))
        items = default if isinstance(default, list | tuple) else [default]
        for item in items:
            if isinstance(item, float):
                raise InputError(_located(function, f"{name}: {float_mistake(item)}"))
    return defaults


def trace(function: Function, agents: int, parameters: Mapping[str, Any]) -> Conditions:
    """The formulas of a notion's function for so many agents. Mistakes are named with their line.

    The function is called once for each pair, unless it never asks for an agent's `index`.
    """
    names = inspect.signature(function).parameters
    is_pairwise = "theirs" in names or "other" in names
    keywords = {name: _exact(value) for name, value in parameters.items()}
    formulas: list[Formula] = []
    for agent, holder in pairs_of(agents, is_pairwise):
        me = Agent(agent, agents, is_other=False)
        other = Agent(holder, agents, is_other=True)
        mine, theirs = Bundle(BundleShape(MINE)), Bundle(BundleShape(THEIRS))
        supplied = {"me": me, "mine": mine, "theirs": theirs, "other": other}
        arguments = {name: thing for name, thing in supplied.items() if name in names}
        formulas.append(_call(function, arguments | keywords, agents))
        if len(formulas) == 1 and not me._was_identified and not other._was_identified:
            break
    return Conditions(agents, is_pairwise, tuple(formulas))


def _exact(value: Any) -> Any:
    """A parameter as the function gets it, so that no arithmetic on it gives a float."""
    if isinstance(value, list | tuple):
        return ParameterList(map(_exact, value))
    return ExactInt(value) if type(value) is int else value


def _call(function: Function, arguments: dict[str, Any], agents: int) -> Formula:
    """The formula that the function returns. Whatever goes wrong becomes an `InputError`."""
    try:
        result = function(**arguments)
    except InputError as error:  # which the notion raises itself, about its parameters
        raise InputError(f"the notion {function.__name__}: {error}") from None
    except Mistake as error:
        raise InputError(_located(function, str(error), error)) from None
    except Exception as error:
        problem = f"with {agents} agents, {type(error).__name__}: {error}"
        if "ufunc" in str(error):
            problem = "NumPy's functions do not work here. Compare values, and join with &, | and ~"
        raise InputError(_located(function, problem, error)) from None
    try:
        return formula_of(result)
    except Mistake as error:
        raise InputError(_located(function, f"as its result, {error}")) from None


def _located(function: Function, problem: str, error: Exception | None = None) -> str:
    """The problem, with the deepest line in the function's file that led to it, or its `def`."""
    file, line = function.__code__.co_filename, function.__code__.co_firstlineno
    while linecache.getline(file, line).lstrip().startswith("@"):
        line += 1
    if error is not None:
        for frame in traceback.extract_tb(error.__traceback__):
            if frame.filename == file and frame.lineno:
                line = frame.lineno
    source = linecache.getline(file, line).strip()
    message = f"the notion {function.__name__} ({Path(file).name}, line {line}): {problem}"
    return f"{message}\n    {source}" if source else message
