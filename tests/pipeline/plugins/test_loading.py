import json
from fractions import Fraction

import pytest

from pipeline.plugins import Plugins, load_plugins
from pipeline.plugins.sources import gather
from subdiv.checks.guarantees import Guarantee
from subdiv.errors import InputError
from subdiv.notions.catalogue import NOTIONS
from subdiv.own.ids import split_id

FILES = {
    "good.py": """
def one(instance): "Takes one."
def two(instance, allocation): ...
def family(rng, agents, goods, skew=1.5, *, sizes=(1, 2)): ...
def tuned(instance, depth=2, key=len, rng=None): ...
def demanding(rng, agents, goods, skew): ...
def odd_default(rng, agents, goods, how=len): ...
""",
    "syntax.py": "\ndef one(:",
    "needs.py": "import no_such_package",
    "dies.py": "import os; os._exit(4)",
    "marked.py": "import subdiv\n@subdiv.compiled\ndef one(v, d):\n    return subdiv.check(v)",
    "random.py": "import random\ndef one(instance, start=random.random()): ...",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    for name, text in FILES.items():
        (folder / name).write_text(text, encoding="utf-8-sig")
    return folder


def test_entries_describe_their_functions_and_survive_json(folder):
    promise = {"mms": "1/3", "notions": ["ef1m"], "max_discarded": 0}
    plugins = load_plugins(
        {
            "algorithms": {
                "pair": {"function": "good.py:one", "agents": 2, "guarantee": promise},
                "plain": "good.py:one",
                "lucky": "random.py:one",
            },
            "distributions": {
                "family": "good.py:family",
                "given": {"function": "good.py:demanding", "parameters": {"skew": 3}},
            },
        },
        folder,
    )
    pair, plain, _ = plugins.algorithms.values()
    assert (pair.summary, pair.supports(2), pair.supports(3)) == ("Takes one.", True, False)
    assert pair.guarantee == Guarantee(
        mms=Fraction(1, 3), notions=(NOTIONS["ef1m"],), max_discarded=0
    )
    assert plain.guarantee == Guarantee(max_discarded=None)
    assert pair.code_hash != plain.code_hash
    assert plugins.distributions["family"].parameters == {"skew": 1.5, "sizes": [1, 2]}
    assert plugins.distributions["given"].parameters == {"skew": 3}
    assert Plugins.from_dict(json.loads(json.dumps(plugins.to_dict()))) == plugins


def test_a_variant_is_named_by_what_differs_from_the_defaults(folder):
    tuned = load_plugins({"algorithms": {"t": "good.py:tuned"}}, folder).algorithms["t"]
    assert tuned.parameters == {"depth": 2}
    ids = [tuned.variant({"depth": depth}) for depth in (2, 2.0, 3, "a,b)", [1])]
    assert ids == ["t", "t", "t(depth=3)", 't(depth="a,b)")', "t(depth=[1])"]
    assert split_id(ids[3]) == ("t", {"depth": "a,b)"})
    with pytest.raises(InputError, match="Did you mean depth"):
        tuned.variant({"deep": 1})


def one_with(**settings):
    return {"function": "good.py:one", **settings}


@pytest.mark.parametrize(
    ("kind", "name", "entry", "cause"),
    [
        ("algorithm", "x", "good.py:one", "Choose from: algorithms"),
        ("algorithms", "round_robin", "good.py:one", "built-in algorithm"),
        ("distributions", "uniform", "good.py:family", "built-in distribution"),
        ("metrics", "mms_ratio", "good.py:two", "result column"),
        ("metrics", "EF", "good.py:two", "lower-case"),
        ("algorithms", "x", "good.py", "file.py:function"),
        ("algorithms", "x", None, "must be a mapping"),
        ("algorithms", "x", "absent.py:one", "there is no file"),
        ("algorithms", "x", "good.py:three", "no function three. It has: one, two"),
        ("algorithms", "x", "syntax.py:one", "syntax.py, line 2"),
        ("algorithms", "x", "needs.py:one", "no_such_package' (needs.py, line 1)"),
        ("algorithms", "x", "dies.py:one", "exited with code 4"),
        ("algorithms", "x", "good.py:two", "is called with (instance)"),
        ("algorithms", "x", "marked.py:one", "drop @subdiv.compiled (marked.py, line 4)"),
        ("metrics", "x", "marked.py:one", "for algorithms only"),
        ("metrics", "x", "good.py:one", "is called with (instance, allocation)"),
        ("distributions", "x", "good.py:demanding", "a default"),
        ("distributions", "x", "good.py:odd_default", "the default of how"),
        ("algorithms", "x", one_with(agent=2), "no key 'agent'"),
        ("algorithms", "x", one_with(agents="two"), "agents is 'two'"),
        ("algorithms", "x", one_with(guarantee="ef"), "guarantee must be a mapping"),
        ("algorithms", "x", one_with(guarantee={"mms": -1}), "negative"),
        ("algorithms", "x", one_with(guarantee={"notions": ["ef2"]}), "ef1m"),
        ("algorithms", "x", one_with(guarantee={"max_discarded": -1}), "0 or more"),
    ],
)
def test_a_bad_entry_is_refused_with_its_cause(folder, kind, name, entry, cause):
    with pytest.raises(InputError) as refusal:
        load_plugins({kind: {name: entry}}, folder)
    assert cause in str(refusal.value)


MAIN = """
import subdiv
from helper import step
LIMIT = 3
def inner(): return step(LIMIT)
def main(instance): return inner()
def other(instance): return 1
"""


@pytest.mark.parametrize(
    ("file", "old", "new", "matters"),
    [
        ("main.py", "LIMIT = 3", "LIMIT = (3)  # a remark", False),
        ("main.py", "return 1", "return 2", False),
        ("main.py", "def other", "import math\ndef new(): return math.pi\ndef other", False),
        ("main.py", "LIMIT = 3", "LIMIT = 4", True),
        ("main.py", "step(LIMIT)", "step(LIMIT + 1)", True),
        ("main.py", "def other", "def inner(): ...\ndef other", True),
        ("main.py", "def other", "@print\ndef other", True),
        ("main.py", "def other", "@subdiv.compiled\ndef other", False),
        ("main.py", "def other", "@subdiv.notion(label='A')\ndef other", False),
        ("main.py", "def other", "@subdiv.notion(label=print())\ndef other", True),
        ("main.py", "def main", "@subdiv.compiled\ndef main", True),
        ("helper.py", "abs", "int", True),
    ],
)
def test_the_hash_follows_the_code_in_use(tmp_path, file, old, new, matters):
    (tmp_path / "main.py").write_text(MAIN)
    (tmp_path / "helper.py").write_text("step = abs")
    before = gather(tmp_path / "main.py").code_hash("main")
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    assert (gather(tmp_path / "main.py").code_hash("main") != before) == matters


def test_the_hash_is_blind_to_a_notions_label(tmp_path):
    hashes = set()
    for mark in "notion", "notion(label='A')", "notion(label='B')":
        (tmp_path / "main.py").write_text(f"from subdiv import notion\n@{mark}\ndef main(): ...")
        hashes.add(gather(tmp_path / "main.py").code_hash("main"))
    assert len(hashes) == 1


def test_the_hash_covers_the_whole_file_when_names_are_computed(tmp_path):
    hashes = set()
    for value in (1, 2):
        text = f"def main(i): return globals()['step' + i]()\ndef step1(): return {value}"
        (tmp_path / "main.py").write_text(text)
        hashes.add(gather(tmp_path / "main.py").code_hash("main"))
    assert len(hashes) == 2
