"""A checker states a notion or an algorithm as its source, and means by it what subdiv means."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import subdiv
from subdiv.checks.guarantees import Guarantee
from subdiv.notions.catalogue import NOTIONS, Notion
from subdiv.referee import (
    BrokenGuarantee,
    CannotCheck,
    Column,
    NoneExists,
    Output,
    OwnSource,
    Value,
    write_checker,
)
from tests.support.checkers import edit, needs_z3, run_checker, table

ROWS = "3d 1 0 2 / 1 2d 2 5 / 0 1/2 3 3d"
SLACK = Fraction(1, 3)
EF1 = Guarantee(notions=(NOTIONS["ef1"],), max_discarded=None)


def envy(me, mine, theirs):
    return me.value(theirs) - me.value(mine)


@subdiv.notion
def intricate(me, mine, theirs, other, weights=(1, 2, 3)):
    allowed = me.best(~(mine | theirs), 2) * (1 / (me.agents - 1)) + SLACK
    scaled = other.worst(mine | theirs.among([0, 3])) * (weights[me.index] / weights[other.index])
    return ~((envy(me, mine, theirs) > allowed + scaled) | (me.count(~theirs | mine) == 1))


def failures(me, mine):
    """A checker has a function of this name too."""
    return me.wasted(mine)


@subdiv.notion
def mine(me, mine):
    return me.count(mine) >= 1


def enclosing(most):
    @subdiv.notion
    def clashing(me, mine, least=most - 1):
        return (failures(me, mine) <= most - 2) & (me.count(mine) >= least)

    return clashing


@subdiv.notion
def with_numpy(me, mine, theirs, other):
    return intricate(me, mine, theirs, other, [Fraction(1), Fraction(2), Fraction(3)]) & (
        me.count(mine) <= np.arange(1, 4)[me.index]
    )


@pytest.mark.parametrize("notion", [*NOTIONS, intricate, mine, enclosing(2), with_numpy])
def test_a_checker_counts_as_many_allocations_as_subdiv(tmp_path, notion):
    instance, question = table(ROWS), subdiv.count(notion)
    checker = write_checker(tmp_path, instance, Value(question))
    code, out = run_checker(checker)
    assert code == 0
    assert f"{question.demands}: {question(instance).value}." in out
    assert ("as it needs numpy" in out) == (notion is with_numpy)


@needs_z3
@pytest.mark.parametrize("notion", [intricate, "efxm", "efx0", "prop1", "non_wasteful", "eqx"])
def test_the_smt_file_has_the_optimum_that_subdiv_finds(tmp_path, notion):
    question = subdiv.highest("egalitarian", subject_to=[notion], discards=1)
    instance = table("3d 1 0 2 / 1d 2d 2 5 / 0 1/2 3 3d")
    finding = question(instance)
    for error, code in (0, 0), (Fraction(1, 1000), 1):
        claim = Value(question, replace(finding, value=finding.value - error))
        assert run_checker(write_checker(tmp_path, instance, claim)).code == code


def test_a_notion_is_copied_from_its_files_with_just_what_it_needs(tmp_path):
    main = """
import numpy as np
import subdiv
from bisect import insort
from fractions import Fraction
from tools import own_value

FACTORS = [1]
insort(FACTORS, Fraction(9, 10))
FACTORS.insert(0, 0)
DROPPED = FACTORS.pop(0)
UNUSED = np.zeros(3)

@subdiv.notion(label="nearly EF")
def nearly(me: "Agent", mine, theirs) -> "Truth":
    # The author's comment.
    return own_value(me, mine) >= FACTORS[0] * me.value(theirs)

if __name__ == "__main__":
    FACTORS.clear()
"""
    tools = "def own_value(me, mine):\n    return me.value(mine)\n"

    @subdiv.notion
    def nearly(me, mine, theirs):
        return me.value(mine) >= Fraction(9, 10) * me.value(theirs)

    remote = replace(Notion.of(nearly), function=None, source=(main, "nearly", {"tools": tools}))
    checker = write_checker(tmp_path, table("9 8 / 9 8"), NoneExists(subdiv.exists(remote)))
    text = checker.read_text()
    assert ("# The author's comment." in text, "UNUSED" in text) == (True, False)
    assert run_checker(checker).code == 0
    edit(checker, values=[[10, 9], [10, 9]])
    assert run_checker(checker).code == 1


def test_names_and_labels_stay_text(tmp_path):
    @subdiv.notion(label='x"""\\\n(assert false) {y}')
    def anything(me, mine):
        return me.value(mine) >= 0

    instance = subdiv.Instance([[1], [1]], True, agents=['a"\\', "b; (assert false)"])
    code = run_checker(write_checker(tmp_path, instance, NoneExists(subdiv.exists(anything)))).code
    assert code in (1, 2)


GREEDY = OwnSource(
    """
def greedy(instance, first=0):
    columns = zip(*instance.values)
    return [first if column[first] == max(column) else 1 - first for column in columns]
""",
    "greedy",
)
ALL_TO_SECOND = subdiv.Allocation([[0, 0], [1, 1]])


def test_an_own_algorithm_is_rerun(tmp_path):
    output = Output("greedy(first=1)", ALL_TO_SECOND, GREEDY, {"first": 1})
    checker = write_checker(tmp_path, table("1 1 / 1 1"), BrokenGuarantee(output, EF1))
    code, out = run_checker(checker)
    assert (code, "was rerun" in out, "not EF1 for agent 1 towards agent 2" in out) == (0, 1, 1)
    edit(checker, values=[[2, 1], [1, 1]])
    assert run_checker(checker).code == 1


def test_an_annotated_function_of_one_line_is_rerun(tmp_path):
    text = "import subdiv\ndef f(instance: subdiv.Instance) -> list: return [1, 1]"
    claim = BrokenGuarantee(Output("f", ALL_TO_SECOND, OwnSource(text, "f")), EF1)
    code, out = run_checker(write_checker(tmp_path, table("1 1 / 1 1"), claim))
    assert (code, "f was rerun" in out) == (0, True)


@pytest.mark.parametrize(
    ("text", "why"),
    [
        (None, "is a part of subdiv"),
        ("import numpy\ndef f(instance): return numpy.ones(2)", "needs numpy"),
        ("def f(values, divisible): pass", "needs NumPy"),
        ("import random\ndef f(instance): return random.random()", "uses the module random"),
        ("import os.path\ndef f(instance): return os.getpid()", "uses the module os"),
        ("def f(instance, rng): pass", "draws random numbers"),
        ("def f(instance): return instance.cut(0, 0, 0, 1)", "uses subdiv's `cut`"),
    ],
)
def test_a_checker_says_when_it_did_not_rerun_the_algorithm(tmp_path, text, why):
    output = Output("f", ALL_TO_SECOND, text and OwnSource(text, "f"), is_compiled="NumPy" in why)
    checker = write_checker(tmp_path, table("1 1 / 1 1"), BrokenGuarantee(output, EF1))
    code, out = run_checker(checker)
    assert (code, f"f was not rerun, as it {why}" in out) == (0, True)
    edit(checker, values=[[0, 1], [1, 1]])
    assert run_checker(checker).code == 1


@pytest.mark.parametrize(
    ("guarantee", "breaks", "keeps"),
    [
        (Guarantee(mms=Fraction(2, 3)), [["1/3", 0], ["2/3", 1]], [["2/3", 0], ["1/3", 1]]),
        (Guarantee(max_discarded=1), [["1/2", 0], [0, 0]], [[1, 0], [0, 0]]),
        (Guarantee(pareto_optimal=True), [[0, 0], [1, 1]], [[1, 0], [0, 1]]),
        (Guarantee(), [[1, 1], [0, 1]], [[1, 0], [0, 1]]),
    ],
)
def test_each_part_of_a_guarantee(tmp_path, guarantee, breaks, keeps):
    for shares, code in (breaks, 0), (keeps, 1):
        claim = BrokenGuarantee(Output("f", subdiv.Allocation(shares)), guarantee)
        assert run_checker(write_checker(tmp_path, table("1d 1 / 0 1"), claim)).code == code


@pytest.mark.parametrize(
    ("column", "figure"),
    [
        ("mms_ratio", "1/2"),
        ("discarded_goods", "1"),
        ("utilitarian", "3/4"),
        ("egalitarian", "1/2"),
        ("nash", "1/2"),
        ("mine", "1.0"),
    ],
)
def test_a_column(tmp_path, column, figure):
    claim = Column(Output("f", subdiv.Allocation([["1/2", 0], [0, 1]])), column)
    if column == "mine":
        text = "def f(instance, allocation): return instance.values[0][0] * allocation.shares[0][0]"
        claim = replace(claim, value=1.0, source=OwnSource(text, "f"))
    checker = write_checker(tmp_path, table("2d 2 / 1 1"), claim)
    code, out = run_checker(checker)
    assert (code, f"is {figure}. CONFIRMED" in out) == (0, True)
    edit(checker, values=[[0, 2], [0, 1]])
    assert run_checker(checker).code == 1


def test_a_metric_that_cannot_be_rerun_is_refused(tmp_path):
    source = OwnSource("import numpy\ndef f(instance, allocation): return numpy.pi", "f")
    with pytest.raises(CannotCheck, match="needs numpy"):
        write_checker(
            tmp_path, table("1 1 / 1 1"), Column(Output("g", ALL_TO_SECOND), "f", 3, source)
        )
