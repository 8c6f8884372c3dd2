import json
import subprocess
import sys

import pytest

from subdiv.errors import InputError
from subdiv.formats import limits, load_instance, source

ALIAS_BOMB = "a0: &a0 [1, 1]\n" + "".join(
    f"a{k}: &a{k} [{', '.join([f'*a{k - 1}'] * 9)}]\n" for k in range(1, 20)
)
SPARSE = {"values": {f"a{k}": {f"g{k}": 1} for k in range(3000)}}

PAST_A_LIMIT = {
    "alias bomb": (ALIAS_BOMB, ".yaml", "repeated by aliases"),
    "yaml agents, before the rest is parsed": (
        "values:\n" + "- [1]\n" * 10_001 + "- [",
        ".yaml",
        "too many agents",
    ),
    "yaml goods": (f"values: [{[1] * (limits.MAX_GOODS + 1)}]", ".yaml", "too many goods"),
    "deep yaml": ("[" * 100 + "]" * 100, ".yaml", "nested deeper"),
    "deep json": ("[" * 100_000, ".json", "nested deeper"),
    "deep remark": ('{"title": ' + "[" * 32 + "]" * 32 + "}", ".json", "nested deeper"),
    "digits": ("[[" + "9" * 1001 + "]]", ".json", "more digits"),
    "digits in a table": ("1," + "9" * 5000, ".csv", "limit of 1,000 digits"),
    "tiny": ("1,1e-999999999", ".csv", "more digits"),
    "denominators": (",".join(f"1/{10**99 + k}" for k in range(50)), ".csv", "common denominator"),
    "agents": ("1\n" * (limits.MAX_AGENTS + 1), ".csv", "too many agents"),
    "sparse cells": (json.dumps(SPARSE), ".json", "too many cells"),
    "rows": ("1\n" * (limits.MAX_ROWS + 1), ".csv", "too many rows"),
    "segments": (json.dumps([[{"heights": [1] * 2000}]] + [[1]] * 3000), ".json", "segments"),
    "segments of several agents, before a number is read": (
        json.dumps([[{"heights": ["x"] * count}] for count in (400, 401)] + [[1]] * 9000),
        ".json",
        "segments",
    ),
    "breakpoints, before a number is read": (
        json.dumps([[{"heights": "x", "breakpoints": [f"1/{k}"]}] for k in range(2, 2300)]),
        ".json",
        "segments",
    ),
    "name": ("agent," + "x" * 1001 + "\nAda,1", ".csv", "a name is longer"),
    "cell": ("agent," + "x" * 200_000 + "\nAda,1", ".csv", "a cell is too long"),
}


@pytest.mark.parametrize("case", PAST_A_LIMIT)
def test_input_past_a_limit_is_refused_briefly(refusal, case):
    text, suffix, cause = PAST_A_LIMIT[case]
    message = refusal(text, suffix)
    assert cause in message
    assert len(message) < 400


def test_a_table_may_have_as_many_goods_as_the_limit_and_no_more(load, refusal, monkeypatch):
    monkeypatch.setattr(limits, "MAX_GOODS", 100)
    assert len(load("1," * 100).instance.goods) == 100
    assert "too many goods" in refusal("1," * 101)


def test_the_longest_number_reads(load):
    assert load("1," + "9" * 1000).instance.values == ((1, 10**1000 - 1),)


def test_a_large_file_is_refused(refusal, monkeypatch):
    monkeypatch.setattr(source, "MAX_FILE_BYTES", 10)
    assert "larger than the limit" in refusal("1,2,3\n4,5,6")


def test_a_path_that_is_no_instance_file(tmp_path, refusal):
    assert "unknown file type" in refusal("1,2", ".docx")
    with pytest.raises(InputError, match="No such file"):
        load_instance(tmp_path / "missing.csv")
    with pytest.raises(InputError, match="a folder"):
        load_instance(tmp_path)


def test_importing_the_readers_loads_no_parser_library():
    slow = {"yaml", "openpyxl", "pandas", "charset_normalizer"}
    code = f"import sys, subdiv.formats.allocations; print({slow} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
