"""A copy behaves as the function does in memory, or is refused. Each trial starts a process."""

import importlib
import json
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from pipeline.plugins import Plugins, load_plugins, name_functions
from pipeline.plugins.capture import capture
from subdiv import InputError
from subdiv.notions.tracing import label_of
from tests.support.notebook import copy_of

#: Cells, with the entry that the release before comparisons stored for their function `mine`.
DRAFT = Path(__file__).with_name("unchecked_draft.json")

CHANGED_SINCE = """
import collections, dataclasses as dc, enum, functools, typing
from dataclasses import KW_ONLY, MISSING
from fractions import Fraction
from typing import ClassVar
import numpy as np

START, SEEN, HIDDEN, ZEROS = 1, [], 3, np.zeros(2)

class Settings:
    winner, dropped, first = 0, 0, START
    parts, weights = {Fraction(1, 2)}, ZEROS
    class Inner:
        depth = 0
    def __init_subclass__(cls): SEEN.append(1)
    def rule(self): return "old"

class Special(Settings): pass

@dc.dataclass(frozen=True)
class Rule:
    winner: ClassVar[int] = 0
    loser: typing.ClassVar[int] = 0
    factor: int = START
    _: KW_ONLY
    level: int

class Mood(enum.Enum):
    UP = 7

class Tally(collections.defaultdict): pass

def helper(step: int = 1, memo=[]): return step, memo

def named():
    def greedy(): pass
    return greedy

START, Settings.winner, Settings.Inner.depth, Mood.UP.weight = 2, 1, 5, 9
Settings.rule, Settings.late = lambda self: "new", staticmethod(lambda: "late")
Settings.parts.add(Settings.parts.pop() / 2)
Settings.weights = np.ones(2)
del Settings.dropped
helper.calls, helper.__defaults__ = 4, (2, [3])
(TALLY := Tally(int)).note = "kept"
SCRATCH = []
HOLDERS = (SCRATCH,), functools.partial(len, SCRATCH), [[0]] * 2
Pair = collections.namedtuple("Pair", "left right", defaults=[2])
RULES, MASKED, ODD = [named()], np.ma.array([1, 2], mask=[0, 1]), [..., 10**5000]
GENERATOR, POLYNOMIAL = np.random.mtrand._rand, np.poly1d([1, 2])

def mine():
    return [
        (SEEN, Settings.parts, Settings.weights.tolist()),
        (Special.winner, Settings.first, Settings.Inner.depth, hasattr(Settings, "dropped")),
        (Settings().rule(), Settings().late(), Mood.UP.weight, TALLY.note),
        (dc.astuple(Rule(level=3)), Rule(4, level=3).winner, dc.fields(Rule)[1].default is MISSING),
        (helper(), helper.calls, typing.get_type_hints(helper), RULES[0].__name__),
        (HOLDERS[0][0] is SCRATCH, HOLDERS[1].args[0] is SCRATCH, HOLDERS[2][0] is HOLDERS[2][1]),
        (Pair(1).right, MASKED.sum(), ODD, POLYNOMIAL(1), globals().get("HIDDEN")),
        GENERATOR is np.random.mtrand._rand,
    ]
"""
HELPERS = """
import threading
LOCK, WINNER, TABLE, NOTHING = threading.Lock(), 0, {}, object()
class Box:
    size = 1
def base(): return 0
def read():
    with LOCK:
        return WINNER, TABLE, Box.size, base()
"""


@pytest.fixture
def helpers(tmp_path, monkeypatch):
    (file := tmp_path / "my_helpers.py").write_text(HELPERS)
    monkeypatch.syspath_prepend(tmp_path)
    yield file
    sys.modules.pop("my_helpers", None)


def test_what_happened_since_a_definition_travels_too(notebook, monkeypatch):
    mine = notebook(CHANGED_SINCE).mine
    copy = copy_of(mine, monkeypatch)
    assert copy() == mine()
    assert "\nSettings.winner = 1\n" in copy.__globals__["TEXT"]


def test_what_was_set_in_an_own_module_travels_too(notebook, monkeypatch, helpers):
    cell = """
import my_helpers
from my_helpers import NOTHING, TABLE, read
my_helpers.WINNER, my_helpers.Box.size, my_helpers.base, TABLE["a"] = 1, 3, lambda: 8, 2
def mine(): return read(), TABLE is my_helpers.TABLE, NOTHING is my_helpers.NOTHING
"""
    files, name = capture(notebook(cell).mine, "copy.py")
    importlib.reload(sys.modules["my_helpers"])
    exec(files["copy.py"], copy := {})
    assert copy[name]() == ((1, {"a": 2}, 3, 8), True, True)


def test_an_own_module_that_was_edited_after_its_import_is_refused(notebook, helpers):
    mine = notebook("from my_helpers import read\ndef mine(): return read()").mine
    helpers.write_text(HELPERS.replace("return 0", "return 1"))
    with pytest.raises(InputError, match=r"my_helpers\.base .* my_helpers\.py was edited"):
        capture(mine, "copy.py")


def rewritten_by_pytest(number):
    assert number
    return number


def test_code_that_an_import_hook_rewrote_is_not_taken_for_edited(notebook):
    cell = f"from {__name__} import rewritten_by_pytest as same\ndef mine(): return same(1)"
    files, _ = capture(notebook(cell).mine, "copy.py")
    assert "marshal" not in files["copy.py"]


def test_what_no_assignment_can_mend_is_refused_by_name(notebook):
    cell = """
def counter(count=0):
    def step():
        nonlocal count
        count += 1
    return step, lambda: count
step, read = counter()
def mine(): return step(), read()
"""
    with pytest.raises(InputError, match="a copy of read would not behave as it does in memory"):
        capture(notebook(cell).mine, "copy.py")


def test_a_notion_keeps_its_mark_name_and_label(notebook, monkeypatch):
    cell = """
import subdiv
def make():
    @subdiv.notion(label="Not empty")
    def fed(me, mine): return me.count(mine) >= 1
    return fed
"""
    copy = copy_of(notebook(cell).make(), monkeypatch)
    assert (copy.__name__, label_of(copy)) == ("fed", "Not empty")


def test_a_signature_given_to_numba_travels(notebook):
    cell = "import numba\n@numba.njit('int8(int64)')\ndef low(x): return x\ndef mine(): low(300)"
    files, _ = capture(notebook(cell).mine, "copy.py")
    exec(files["copy.py"], copy := {})
    assert copy["low"](300) == 44


def test_a_stored_draft_is_the_same_function_unless_it_held_other_data(notebook, tmp_path):
    draft = json.loads(DRAFT.read_text())

    def load(*later):
        named = name_functions({"metrics": [notebook(*draft["cells"], *later).mine]})
        return load_plugins(named["plugins"], tmp_path).metrics["mine"]

    stored, now = Plugins.from_dict(draft["plugins"]).metrics["mine"], load()
    assert now.code_hash != stored.code_hash  # as the draft has two lists for WEIGHTS
    assert now.is_same_as(stored)
    assert not replace(now, stated_guarantee={"mms": "1/2"}).is_same_as(stored)
    assert not load("Settings.winner = 1").is_same_as(stored)
    assert not load("WEIGHTS.append(3)").is_same_as(stored)
