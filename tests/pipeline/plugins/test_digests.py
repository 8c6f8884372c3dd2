"""Stored runs hold these digests of users' code. If one changes, such runs refuse to resume.

So never renew a number here: undo the change that moved it.
"""

import json
import os
import subprocess
import sys

import pytest

from pipeline.plugins import Plugin, Plugins
from pipeline.plugins.capture import capture
from pipeline.plugins.sources import DRAFT, SourceFiles
from tests.support.isolation import ROOT

FILES = {
    "mine.py": """
import math, os
import subdiv as sd
from helper import step

LIMIT = {"a": 1.5, "b": [None, True, b"x"]}

class Rule:
    "A docstring."
    def apply(self, x: int = 0, *more, key=None) -> int:
        return [f"{x!r:>3}" for _ in more if x][::-1]

def inner():
    return step(LIMIT) + math.pi

@sd.compiled
def fast(values, divisible):
    return inner()

@sd.notion(label="Fed")
def fed(me, mine):
    return me.count(mine) >= 1

def computed(instance):
    return globals()["inner"]()
""",
    "helper.py": "def step(x):\n    return abs(x)",
}
CELL = """
import collections, dataclasses, functools, subdiv
from typing import ClassVar

@dataclasses.dataclass(frozen=True)
class Tag:
    text: str
    count: ClassVar[int] = 0

class Settings:
    winner = 0

@functools.cache
def twice(x): return 2 * x

def adder(step):
    def add(x, times=step): return x + step * times
    return add

@subdiv.compiled
def fast(values): return values[0]

Pair = collections.namedtuple("Pair", "left right", defaults=[2])
WEIGHTS = [1, float("inf")]
TABLE = {"weights": WEIGHTS, "add": adder(2), "half": lambda x: x / 2, "tag": Tag("a")}
TAGS = {Tag(letter) for letter in "abcdefgh"}

def mine(instance, pair=Pair(1)):
    return WEIGHTS, TABLE, Settings.winner, twice(1), fast

def tagged(instance):
    return TAGS
"""


@pytest.mark.parametrize(
    ("function", "digest"),
    [("fast", "342c45a4d6740258"), ("fed", "69a728dec5b3be5c"), ("computed", "e569b02a800acb6c")],
)
def test_a_function_in_a_file(function, digest):
    source = SourceFiles("anywhere", "mine.py", FILES)
    plugin = Plugin("any_name", source, function, stated_guarantee={"mms": "1/2"})
    assert plugin.code_hash == digest


def test_a_function_in_a_stored_run():
    manifest = json.loads((ROOT / "tests/pipeline/store/format_1/manifest.json").read_text())
    greedy = Plugins.from_dict(manifest["plugins"]).algorithms["greedy"]
    assert {"function": greedy.code_hash} == manifest["code"]["algorithm greedy"]


def test_a_function_in_memory_and_its_draft(notebook):
    files, name = capture(notebook(CELL).mine, "copy.py")
    assert SourceFiles("", "copy.py", files).code_hash(name)[:16] == "42589101131e1dfd"
    draft = "65b27100be71f5ccdb3bafe72149c361bd3788bb5711be54e125d410b643827d"
    assert DRAFT.format(draft) in files["copy.py"]


def test_a_function_that_needs_an_assignment(notebook):
    files, name = capture(notebook(CELL, "Settings.winner = 1").mine, "copy.py")
    assert SourceFiles("", "copy.py", files).code_hash(name)[:16] == "4f33fa4679b63f74"


def test_a_set_gives_the_same_digest_in_every_process():
    """The digest was recorded under other hash seeds, where the set has other orders."""
    script = f"""
import linecache, sys, types
from pipeline.plugins.capture import capture
from pipeline.plugins.sources import SourceFiles
cell = {CELL!r}
notebook = sys.modules["__main__"] = types.ModuleType("__main__")
notebook._ih = [cell]
linecache.cache["<cell"] = len(cell), None, cell.splitlines(True), "<cell"
exec(compile(cell, "<cell", "exec"), vars(notebook))
files, name = capture(notebook.tagged, "copy.py")
print(SourceFiles("", "copy.py", files).code_hash(name)[:16])
"""
    variables = os.environ | {"PYTHONHASHSEED": "1"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=variables, text=True)
    assert printed.strip() == "088a08cb2ee7eee8"
