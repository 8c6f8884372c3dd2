"""Put numba's refusal of a user's code in one line: what it lacks, where, and what to write."""

import dis
import linecache
import re
import traceback
from collections.abc import Iterator, Sequence
from types import CodeType

from subdiv.own.calls import ConventionError
from subdiv.own.references import code_objects

Line = tuple[str, int]

_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_PLACE = re.compile(r'File "([^"]+)", line (\d+)|raised from (\S+) \((\d+)\)', re.IGNORECASE)
_LONGEST_REASON, _LONGEST_QUOTE = 200, 100
#: numba's spellings, and plainer ones. They apply in this order.
_PLAINER = {
    r"\.? Raised from.*|, defined at.*": "",
    r"Literal\[\w+\]\(([^()]*)\)": r"\1",
    r"Function\(<(?:class|ufunc) '(\w+)'>\)": r"\1",
    r"type Module\(<module ('.+?').*": r"module \1",
    r"array\((\w+), (\d)d, \w\)": r"\2d \1 array",
    r"<iv=.*?>| for '\$.*": "",
    r"Invalid use of BoundFunction\(array\.(\w+) .*with parameters ": r"it supports no \1",
    r"Untyped global name ('\w+'): .*": r"it cannot use \1",
    r"The use of a .*variable ('\w+') in globals.*": r"it cannot use \1",
    r"Cannot infer the type of .*imprecise type: (\w+).*": r"nothing tells what a \1 holds",
    "DictType": "dict",
}
#: The first pattern that the plain reason holds gives the fix.
_FIXES = {
    r"no \w+\(.*[(= ](int|bool|float)[,)]|no astype|use 'object'": (
        "Name NumPy's type: np.int64, np.bool_ or np.float64"
    ),
    r"no sum\(.*keepdims": "Drop keepdims, and add the axis again with [:, None] or [None, :]",
    r"axis=|'axis'": "Drop axis, and loop over the rows or columns",
    r"no (zeros|ones|empty|full)\(": "Give the shape as a whole number, or a tuple of them",
    r"no dot\(": "It multiplies only matrices of floats: write (a * b).sum(), or a loop",
    r"no (concatenate|\w*stack)\(list": "Give the arrays as a tuple",
    r"no array\(list\(\dd": "Make an array with np.empty, and fill its rows in a loop",
    r"no array\(range": "Use np.arange",
    r"no [gs]etitem\(.*float": "An index must be a whole number: divide with //, or use int()",
    r"fails with AssertionError": "If that is a mask of two dimensions, use np.where or a loop",
    r"'tolist'": "Keep the array, or use list() on one row",
    r"'choice' of type NumPyRandom": "Pick a position with rng.integers",
    r"'default_rng'": "Give the function a parameter named rng",
    r"use '(any|all)'": "Use np.any or np.all on an array",
    r"use 'reversed'": "Slice with [::-1], or give range a negative step",
    r"'Fraction'": "Compare whole numbers by multiplying out, and return pieces, denominator",
    r"module 'subdiv'": "Name a parameter mms for the shares, or drop @subdiv.compiled",
    r"it cannot use": "A global must be a number, a tuple, an array or a function of yours",
    r"Cannot capture": "In place of key=lambda, put the keys in an array for argsort or argmax",
    r"yield in a closure": "Make the generator a list, in square brackets, or write a loop",
    r"nothing tells what": "Add an item to it somewhere, or use an array",
    r"Cannot unify|unhashable type": "Keep a variable, a list's items and the result to one type",
    r"IMPORT_NAME": "Import it above the function",
    r"is not defined": "Define or import it above the function",
    r"Cannot bind": "Match the call to the function's parameters",
    r"reshape.*contiguous": "Make a copy first, with .copy()",
    r"": "Write that step as a plain loop, or drop @subdiv.compiled and take an instance",
}


def refusal(error: Exception, codes: Sequence[CodeType], suffix: str) -> ConventionError:
    """It names the innermost line of `codes` that numba blames, or else the first line of all.

    `suffix` is a pattern for what was added to the names of the user's functions.
    """
    text = re.sub(suffix, "", _COLOUR.sub("", str(error)))
    line = next(_blamed_lines(error, text, codes), None)
    code = linecache.getline(*line).strip() if line else ""
    reason = _reason(text, error)
    fix = next(fix for pattern, fix in _FIXES.items() if re.search(pattern, reason))
    if code:
        reason += f", in `{code[:_LONGEST_QUOTE]}`"
    refused = ConventionError(f"numba cannot compile it: {reason}. {fix}")
    vars(refused)["user_lines"] = [line or (codes[0].co_filename, codes[0].co_firstlineno)]
    return refused


def _blamed_lines(error: Exception, text: str, codes: Sequence[CodeType]) -> Iterator[Line]:
    if undefined := re.search(r"name '(\w+)' is not defined", text):
        for code in (inner for outer in codes for inner in code_objects(outer)):
            for step in dis.get_instructions(code):
                if (step.opname, step.argval) == ("LOAD_GLOBAL", undefined[1]) and step.positions:
                    yield code.co_filename, step.positions.lineno or code.co_firstlineno
    places = [(one or two, int(line or other)) for one, line, two, other in _PLACE.findall(text)]
    # Some errors name no line. The statement that numba was working on is then in a frame.
    for frame, _ in reversed(list(traceback.walk_tb(error.__traceback__))):
        for name in "constraint", "inst":
            if place := getattr(frame.f_locals.get(name), "loc", None):
                places.append((place.filename, place.line))
    for shown, line in places:
        # numba may shorten a path to one that is relative to the working folder.
        ending = re.sub(r"^(\.\./)+", "", shown)
        yield from ((code.co_filename, line) for code in codes if code.co_filename.endswith(ending))


def _reason(text: str, error: Exception) -> str:
    lines = [line.strip() for line in text.splitlines()]
    lines = [
        line for line in lines if line and not line.startswith(("Failed in nopython", "- Res"))
    ]
    reason = lines[0] if lines else f"it fails with {type(error).__name__}"
    if reason.startswith("No implementation of function"):
        # That line names numba's internals. A later one shows the call with its types.
        call = next((line for line in lines if line.startswith(">>> ")), reason)
        reason = "it supports no " + re.sub(r"^>>> (npy_|np_|array_)?", "", call)
    for spelling, plainer in _PLAINER.items():
        reason = re.sub(spelling, plainer, reason)
    return reason.rstrip(".")[:_LONGEST_REASON]
