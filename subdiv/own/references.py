"""Read from a function's bytecode which variables it uses, and what it does.

Two callers need all that a function depends on: translation.py, to compile it with its helpers, and
`pipeline.plugins`, to copy it to another process. They read bytecode because a function need not
have source. The names of instructions vary between versions of Python, so this is the file to check
on a new one.

The order of `global_names` decides the text of a copied function, and so its stored digest.
"""

import bisect
import contextlib
import dis
import re
from collections.abc import Iterator
from functools import lru_cache, partial
from types import CodeType, FunctionType
from typing import Any


def referenced_values(function: FunctionType) -> dict[str, Any]:
    """Return the present value of each global or enclosed variable that a function reads.

    Built-in names and undefined ones are left out.
    """
    namespace, code = function.__globals__, function.__code__
    values = {name: namespace[name] for name in global_names(code) if name in namespace}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # not assigned yet
            values[name] = cell.cell_contents
    return values


@lru_cache(maxsize=256)
def global_names(code: CodeType) -> tuple[str, ...]:
    """Return the global names that this code reads, in the order of their first use."""
    reads = [
        instruction.argval
        for instruction in instructions_of(code)
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME")
    ]
    return tuple(dict.fromkeys(reads))


def names_in(code: CodeType) -> set[str]:
    """Return the names that this code uses for global variables and for attributes."""
    return {name for inner in code_objects(code) for name in inner.co_names}


@lru_cache(maxsize=256)
def words_in(code: CodeType) -> frozenset[str]:
    """Return `names_in(code)` and the words in its strings, which `getattr` could make names."""
    words = names_in(code)
    for inner in code_objects(code):
        texts = [each for each in inner.co_consts if isinstance(each, str | tuple | frozenset)]
        words.update(re.findall(r"\w+", repr(texts)))
    return frozenset(words)


def assigned_cells(code: CodeType) -> set[str]:
    """Return the variables of enclosing functions that this code assigns, under `nonlocal`."""
    assigned = {
        instruction.argval
        for instruction in instructions_of(code)
        if instruction.opname in ("STORE_DEREF", "DELETE_DEREF")
    }
    return assigned & set(code.co_freevars)


@lru_cache(maxsize=256)
def code_steps(code: CodeType) -> list[Any]:
    """Return what the code does, in a form that is equal for the same source in another file.

    Python compiles a function a little differently according to the rest of its file: it calls an
    attribute of an imported module with other instructions than a method. Such differences are
    dropped, and so a jump names the position of its target among the instructions that are kept.
    """
    bytecode = dis.Bytecode(code)
    kept = [step for step in bytecode if step.opname not in ("EXTENDED_ARG", "NOP", "PUSH_NULL")]
    position_of = partial(bisect.bisect_left, [step.offset for step in kept])
    steps: list[Any] = [code.co_varnames]
    for step in kept:
        value = position_of(step.argval) if step.opcode in dis.hasjrel else step.argval
        # The type tells 1 from 1.0 and True.
        argument = code_steps(value) if isinstance(value, CodeType) else (type(value), value)
        steps.append((step.opname.replace("LOAD_METHOD", "LOAD_ATTR"), argument))
    for handler in bytecode.exception_entries:  # type: ignore[attr-defined]
        offsets = handler.start, handler.end, handler.target
        steps.append([position_of(offset) for offset in offsets])
    return steps


def instructions_of(code: CodeType) -> Iterator[dis.Instruction]:
    """Yield the instructions of this code, and then those of the code inside it."""
    for inner in code_objects(code):
        yield from dis.get_instructions(inner)


def code_objects(code: CodeType) -> Iterator[CodeType]:
    """Yield this code, and that of the functions, classes and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from code_objects(constant)
