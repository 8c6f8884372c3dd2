"""Put numba's refusal of a user's code in one line: what it lacks, where, and what to write.

numba's errors run to pages, and speak of its own types. This file takes the line that gives the
reason, rewords it (`_PLAINER`), finds the line of the user's that is to blame, and adds a fix
(`_FIXES`). All of that matches numba's wording, which may change with its version. A pattern that
no longer matches costs only the advice: the function is refused either way.
"""

import linecache
import re
import traceback
from collections.abc import Iterator, Sequence
from types import CodeType

from subdiv.own.calls import ConventionError, Line, blame_line
from subdiv.own.references import instructions_of

_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
#: numba's two ways to name a file and a line.
_PLACE = re.compile(r'File "([^"]+)", line (\d+)|raised from (\S+) \((\d+)\)', re.IGNORECASE)
_LONGEST_REASON = 200
_LONGEST_QUOTE = 100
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
#: The first pattern that is found in the reworded reason gives the fix. The last always matches.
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
    """Turn numba's error into ours, placed at the innermost line of `codes` that numba blames.

    `codes` is the code of the user's function, and then that of its helpers. `suffix` is a pattern
    for what translation.py has added to their names.
    """
    text = re.sub(suffix, "", _COLOUR.sub("", str(error)))
    reason = _reason(text, error)
    fix = next(fix for pattern, fix in _FIXES.items() if re.search(pattern, reason))
    line = next(_blamed_lines(error, text, codes), None)
    if line is None:
        line = first_line(codes[0])
    elif quote := linecache.getline(*line).strip():
        reason += f", in `{quote[:_LONGEST_QUOTE]}`"
    refused = ConventionError(f"numba cannot compile it: {reason}. {fix}")
    blame_line(refused, line)
    return refused


def first_line(code: CodeType) -> Line:
    """Return the line at which a function is defined."""
    return code.co_filename, code.co_firstlineno


def _blamed_lines(error: Exception, text: str, codes: Sequence[CodeType]) -> Iterator[Line]:
    """Yield the lines of the user's code that the error points to, the most telling first."""
    if undefined := re.search(r"name '(\w+)' is not defined", text):
        for code in codes:
            for step in instructions_of(code):
                if step.opname == "LOAD_GLOBAL" and step.argval == undefined[1] and step.positions:
                    yield code.co_filename, step.positions.lineno or code.co_firstlineno
    places = [
        (file or other_file, int(line or other_line))
        for file, line, other_file, other_line in _PLACE.findall(text)
    ]
    # Some errors name no line. The statement that numba was working on is then in a frame.
    for frame, _ in reversed(list(traceback.walk_tb(error.__traceback__))):
        for name in "constraint", "inst":
            if place := getattr(frame.f_locals.get(name), "loc", None):
                places.append((place.filename, place.line))
    for file, line in places:
        # numba may shorten a path to one that is relative to the working folder.
        ending = re.sub(r"^(\.\./)+", "", file)
        for code in codes:
            if code.co_filename.endswith(ending):
                yield code.co_filename, line


def _reason(text: str, error: Exception) -> str:
    """Pick the line of numba's message that says what is wrong, and reword it."""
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
