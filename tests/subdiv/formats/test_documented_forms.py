"""The sample files of the manual, and those that open the readers' modules."""

import importlib
import re
import textwrap
from pathlib import Path

import pytest

from subdiv.model.instance import Instance

PAGE = Path(__file__).parents[3] / "docs" / "formats.md"
ESTATE = {"Ada": {"house": 6, "cash": 4}, "Ben": {"house": 7, "cash": 3}}

#: What each module says of the sample after the `::` in its docstring.
SAMPLES = {
    "preflib": Instance(
        [[1, 1, 0], [1, 1, 0]],
        agents=["voter 1", "voter 2"],
        goods=["alternative 1", "alternative 2", "alternative 3"],
    ),
    "spliddit": Instance(
        [[600, 200, 200], [100, 450, 450]], goods=["good 1", "good 2 (copy 1)", "good 2 (copy 2)"]
    ),
    "tables.delimited": Instance(
        {"Ada": {"house": "3/2", "cash": 2}, "Ben": {"house": 3, "cash": "1/2"}}
    ),
    "tables.framing": Instance(ESTATE),
    "tables.values": Instance({"Ada": {"house": 1250, "cash": "5/2"}}),
    "tables.layout.long": Instance(
        {"Ada": {"Alien": 5, "Heat": 3}, "Ben": {"Alien": 2, "Heat": 4}}
    ),
    "tables.layout.side_columns": Instance(ESTATE),
    "tables.layout.names": Instance([[6, 4], [7, 3]], agents=["7", "9"], goods=["101", "102"]),
    "tables.layout.orientation": Instance(ESTATE),
    "tables.layout.wide": Instance(
        [[31, 6, 4], [58, 7, 3]],
        [[0, 0, 1], [0, 0, 1]],
        agents=["Ada", "Ben"],
        goods=["Age", "house", "cash"],
    ),
    "tables.layout.summaries": Instance(ESTATE | {"Max": {"house": 7, "cash": 4}}),
}
SUFFIXES = {"preflib": ".cat", "spliddit": ".instance"}


def test_every_instance_in_the_docs_reads(load):
    samples = re.findall(r"```(csv|json|yaml)\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)
    assert len(samples) >= 5
    for kind, text in samples:
        loaded = load(text, f".{kind}")
        assert len(loaded.instance.agents) == 2
        assert loaded.has_divisibility


@pytest.mark.parametrize("module", SAMPLES)
def test_the_sample_of_a_module_reads_as_it_says(load, module):
    docstring = importlib.import_module(f"subdiv.formats.{module}").__doc__
    [sample] = re.findall(r"::\n\n((?:    .*\n|\n)+)", docstring)
    loaded = load(textwrap.dedent(sample), SUFFIXES.get(module, ".csv"))
    assert loaded.instance == SAMPLES[module]
