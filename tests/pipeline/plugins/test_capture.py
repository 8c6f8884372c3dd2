"""Functions in memory become files."""

import linecache
import sys
from functools import partial

import pytest

from pipeline.plugins import load_plugins, name_functions
from pipeline.plugins.sources import SourceFiles
from pipeline.plugins.writer import Writer
from subdiv import InputError, Instance
from tests.support.notebook import copy_of
from tests.support.plugins import allocate

SETUP = """
import dataclasses, enum, functools, os.path, re, xml.dom.minidom
from collections import defaultdict
from fractions import Fraction
from random import random
import numpy as np

WEIGHTS, LIMIT, unused = np.array([[1.5, 2]]), Fraction(1, 3), object()

class Mood(enum.Enum):
    UP = 7

@dataclasses.dataclass(frozen=True)
class Rule:
    factor: int = 2
    def apply(self, x): return self.factor * x + len(TAGS)

def logged(function):
    @functools.wraps(function)
    def wrapper(*arguments): return function(*arguments) + 1
    return wrapper

@functools.cache
def fibonacci(k: NotDefined) -> int:
    return k if k < 2 else fibonacci(k - 1) + fibonacci(k - 2)

def adder(step):
    def add(x, times=step):
        return x if not times else add(x + step, times - 1)
    return add

TAGS, RULE, MOOD, add_two, add_three = {"b", "a"}, Rule(5), Mood.UP, adder(2), adder(3)
TABLE = defaultdict(lambda: float("inf"), half=lambda x: x / 2, twice=lambda x: x * 2)
WORD = re.compile("a+")
""".replace("NotDefined", "'NotDefined'")
MAIN = """
@logged
def helper(x): return x * WEIGHTS.sum()

def mine(x, é="é", limit=LIMIT):
    '''Two
lines.'''
    found = [helper(x), fibonacci(30), RULE.apply(x), MOOD.value, add_two(x), add_three(x), limit]
    found += [TABLE["half"](x), TABLE["twice"](x), TABLE.default_factory(), random.__name__]
    return [*found, WORD.match("aab").end(), xml.dom.minidom.__name__, mine.__doc__]
"""


def code_hash(function):
    """Of the text before any trial, which would cost a process."""
    (draft := Writer("__main__", function)).write(function)
    name = (writer := Writer("__main__", function, draft)).write(function)
    return SourceFiles("", "copy.py", {"copy.py": writer.text("")}).code_hash(name)


@pytest.mark.parametrize("keep_source", [True, False])
def test_a_copy_does_what_the_function_does(notebook, monkeypatch, keep_source):
    # Without source, a function that its own closure holds cannot be rebuilt.
    setup = SETUP if keep_source else SETUP.replace("add(x + step, times - 1)", "x + step")
    cells = notebook(setup, MAIN, "LIMIT = None", keep_source=keep_source)
    copy = copy_of(cells.mine, monkeypatch)
    assert copy(4) == cells.mine(4)
    assert ("marshal" in copy.__globals__["TEXT"]) != keep_source


def test_bytecode_may_hold_constants_that_marshal_lacks(notebook, monkeypatch):
    mine = notebook("def mine(): return (lambda: 'outer')(), 'here'", keep_source=False).mine
    odd = slice(1, 2) if sys.version_info >= (3, 12) else range(2)  # which must be hashable
    constants = [odd if each == "here" else each for each in mine.__code__.co_consts]
    mine.__code__ = mine.__code__.replace(co_consts=tuple(constants))
    assert copy_of(mine, monkeypatch)() == ("outer", odd)


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("import numpy as np", "\n\nimport numpy as np  # moved down", False),
        ("object()", "5", False),
        ("1.5, 2", "1.5, 3", True),
        ("Fraction(1, 3)", "Fraction(1, 4)", True),
        ("Rule(5)", "Rule(6)", True),
        ("+ len(TAGS)", "- len(TAGS)", True),
        ("k < 2", "k < 3", True),
        ("adder(3)", "adder(4)", True),
        ("x * 2", "x * 3", True),
    ],
)
def test_the_hash_follows_what_the_function_uses(notebook, old, new, matters):
    cells = notebook(SETUP, MAIN)
    before = code_hash(cells.mine)
    cells.mine(1)
    assert code_hash(cells.mine) == before
    assert (code_hash(notebook(SETUP.replace(old, new), MAIN).mine) != before) == matters


def test_a_function_from_before_its_cell_was_run_again_is_unchanged(notebook, monkeypatch):
    cell, other = "def mine(): return 1", "def mine(): return mine() + 1"
    cells = notebook(cell, "old = mine", cell)
    assert code_hash(cells.old) == code_hash(cells.mine)
    assert copy_of(notebook(other, "old = mine", cell).old, monkeypatch)() == 2


def test_what_is_in_memory_counts_and_not_an_edit_on_disk(notebook, monkeypatch):
    cells = notebook("def mine(): return 1 + 2 * len('a')")
    linecache.cache[cells.mine.__code__.co_filename][2][0] = "def mine(): return 1 - 2 * len('a')"
    assert copy_of(cells.mine, monkeypatch)() == 3


def test_an_edit_on_disk_that_only_indents_is_noticed(notebook, monkeypatch):
    cell = "def mine(x):\n    if x:\n        x += 1\n    x += 2\n    return x"
    mine = notebook(cell).mine
    linecache.cache[mine.__code__.co_filename][2][3] = "        x += 2\n"
    assert copy_of(mine, monkeypatch)(0) == 2


def test_own_modules_travel_and_errors_name_the_cells_line(notebook, tmp_path, monkeypatch):
    (tmp_path / "my_parts.py").write_text("from my_units import ONE\ndef whole(): return [[ONE]]")
    (tmp_path / "my_units.py").write_text("ONE = 1")
    monkeypatch.syspath_prepend(tmp_path)
    cell = "from my_parts import whole\n\ndef mine(instance, depth=1):\n"
    cell += "    1 / (instance.values[0][0] - 1)\n    return whole()"
    mine = notebook(cell).mine
    stated = {"function": mine, "guarantee": {"mms": "1/2"}, "depth": [3, 4]}
    named = name_functions({"algorithms": ["mms_half", mine, partial(mine, depth=2), stated]})
    assert named["algorithms"] == [
        *("mms_half", "mine", "mine(depth=2)"),
        {"name": "mine", "depth": [3, 4]},
    ]
    for file in tmp_path.glob("*.py"):
        file.unlink()
    plugins = load_plugins(named["plugins"], tmp_path)
    assert str(plugins.algorithms["mine"].guarantee) == "1/2-MMS"
    failed, fine = allocate(plugins, "mine", [Instance([[1]]), Instance([[2]])])
    assert failed.message.endswith("(the cell of mine, line 4)")
    assert fine.status == "ok"


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        (
            "import threading\nLOCK = threading.Lock()\ndef f(i): LOCK\nall = [f]",
            "LOCK holds a lock",
        ),
        ("BIG = bytes(5_000_000)\ndef f(i): BIG\nall = [f]", "BIG is too large"),
        ("L = []\nL.append(L)\ndef f(i): L\nall = [f]", "L contains itself"),
        ("all = [lambda i: 1]", "'name': 'another'"),
        ("def mms_half(i): 1\nall = [mms_half]", "a built-in algorithm has this name"),
        ("def f(i): return 1\nall = [f]\ndef f(i): return 2\nall += [f]", "two different"),
    ],
)
def test_what_cannot_be_copied_is_refused_by_name(notebook, cell, cause):
    with pytest.raises(InputError, match=cause):
        name_functions({"algorithms": notebook(cell).all})
