"""What a function refers to outside itself: global variables, and those of enclosing functions."""

import bisect
import contextlib
import dis
import re
from collections.abc import Iterator
from functools import lru_cache, partial
from types import CodeType, FunctionType
from typing import Any


def referenced_values(function: FunctionType) -> dict[str, Any]:
    """Their present values, by name. Built-in names and undefined ones are left out."""
    namespace, code = function.__globals__, function.__code__
    values = {name: namespace[name] for name in global_names(code) if name in namespace}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # not assigned yet
            values[name] = cell.cell_contents
    return values


@lru_cache(maxsize=256)
def global_names(code: CodeType) -> tuple[str, ...]:
    """The global names that this code reads, in the order of their first use."""
    steps = (step for each in code_objects(code) for step in dis.get_instructions(each))
    reads = (step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    return tuple(dict.fromkeys(reads))


@lru_cache(maxsize=256)
def words_in(code: CodeType) -> frozenset[str]:
    """The names that this code uses for globals and attributes, and the words in its strings."""
    words: set[str] = set()
    for each in code_objects(code):
        words.update(each.co_names, re.findall(r"\w+", repr(_plain_constants(each))))
    return frozenset(words)


def assigned_cells(code: CodeType) -> set[str]:
    """The variables of enclosing functions that this code assigns, under `nonlocal`."""
    steps = (step for each in code_objects(code) for step in dis.get_instructions(each))
    assigned = {step.argval for step in steps if step.opname in ("STORE_DEREF", "DELETE_DEREF")}
    return assigned & set(code.co_freevars)


@lru_cache(maxsize=256)
def code_steps(code: CodeType) -> list[Any]:
    """What the code does, without the details that depend on the rest of its file."""
    bytecode = dis.Bytecode(code)
    kept = [step for step in bytecode if step.opname not in ("EXTENDED_ARG", "NOP", "PUSH_NULL")]
    position = partial(bisect.bisect_left, [step.offset for step in kept])
    steps: list[Any] = [code.co_varnames]
    for step in kept:
        value = position(step.argval) if step.opcode in dis.hasjrel else step.argval
        argument = code_steps(value) if isinstance(value, CodeType) else (type(value), value)
        steps.append((step.opname.replace("LOAD_METHOD", "LOAD_ATTR"), argument))
    for handler in bytecode.exception_entries:  # type: ignore[attr-defined]
        steps.append([position(offset) for offset in (handler.start, handler.end, handler.target)])
    return steps


def _plain_constants(code: CodeType) -> list[Any]:
    return [each for each in code.co_consts if isinstance(each, str | tuple | frozenset)]


def code_objects(code: CodeType) -> Iterator[CodeType]:
    """This code, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from code_objects(constant)
