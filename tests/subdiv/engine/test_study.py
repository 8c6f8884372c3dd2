"""The compiled path against the uncompiled one, and the switch between them."""

from fractions import Fraction

import numpy as np
import pytest

import subdiv
from subdiv.checks.guarantees import Guarantee
from subdiv.checks.verdicts import judge_one
from subdiv.engine.registry import ALGORITHMS
from subdiv.engine.study import Study
from subdiv.model.batch import Batch
from subdiv.notions.catalogue import NOTIONS
from tests.support import oracle, samples

KERNELS = [name for name, entry in ALGORITHMS.items() if entry.kind == "kernel"]


def random_batch(seed, size, low=0, high=30, segments=None):
    rng = np.random.default_rng(seed)
    divisible = rng.random(size) < rng.random((size[0], 1, 1))
    if segments is None:
        return Batch(rng.integers(low, high, size), divisible)
    cakes = rng.integers(max(low, 1), high, (*size, segments))
    return Batch(cakes.sum(axis=3), divisible, cakes)


@pytest.mark.parametrize("segments", [None, 3])
@pytest.mark.parametrize("algorithm", KERNELS)
def test_compiled_and_uncompiled_agree_on_the_same_grid(algorithm, segments):
    entry = ALGORITHMS[algorithm]
    agents = entry.agents or 4
    for low, goods in ((0, 8), (25, 2 * agents - 1)):
        batch = random_batch(goods, (12, agents, goods), low, segments=segments)
        study = Study(batch)
        outcome = study.run(algorithm)
        assert not outcome.columns["big_integers"].any()
        for row in range(len(batch)):
            holdings, branch = study._run_row(entry, row, None)
            tables = batch.exact_tables(row), study.shares.exact_tables(row)
            assert holdings.held.tolist() == outcome.held[row].tolist()
            assert (holdings.ticks, branch) == (outcome.ticks[row], outcome.branch.codes[row])
            for name, column in judge_one(*tables, holdings)[0]._asdict().items():
                if name in outcome.columns and not np.isnan(column[0]):
                    assert column[0] == pytest.approx(outcome.columns[name][row], rel=1e-14)


@pytest.mark.parametrize("algorithm", KERNELS)
def test_guarantees_hold_on_many_tight_and_tied_instances(algorithm):
    for agents in [ALGORITHMS[algorithm].agents] if ALGORITHMS[algorithm].agents else (1, 3, 5):
        for goods in (0, 1, agents, 2 * agents - 1, 2 * agents, 3 * agents):
            for low, high in ((0, 3), (95, 106)):
                batch = random_batch(goods, (400, agents, goods), low, high)
                outcome = Study(batch).run(algorithm)
                assert outcome.columns["guarantee_met"].all(), outcome.messages


@pytest.mark.parametrize("algorithm", KERNELS)
def test_no_size_of_value_changes_a_verdict(algorithm):
    """The scales step across the limit of the compiled path, and then across that of int64."""
    small = random_batch(3, (4, ALGORITHMS[algorithm].agents or 3, 6))
    expected, paths = Study(small).run(algorithm), set()
    for bits in (20, 28, 30, 31, 32, 33, 34, 40, 57, 58, 70):
        values = small.values.astype(object) << bits
        outcome = Study(Batch(values if bits > 58 else values.astype(np.int64), small.divisible))
        outcome = outcome.run(algorithm)
        paths.update(outcome.columns["big_integers"])
        for row in range(len(small)):
            assert outcome.allocation(row) == expected.allocation(row)
        for name in ("ef", "efm", "proportional", "guarantee_met"):
            assert (outcome.columns[name] == expected.columns[name]).all()
    assert paths == {False, True}


def test_a_grid_too_fine_for_int64_takes_the_big_integer_path():
    agents = 50  # good g has g + 1 dividers, and lcm(1, ..., 50) passes 2^63
    divisible = np.triu(np.ones((agents, agents), bool))
    outcome = Study(Batch(np.ones((1, agents, agents), int), divisible[None]))
    outcome = outcome.run("ef1m_round_robin")
    assert outcome.columns["big_integers"][0]
    assert outcome.columns["guarantee_met"][0]
    assert outcome.allocation(0).shares[0] == tuple(Fraction(1, g + 1) for g in range(agents))


def test_a_row_does_not_depend_on_its_batch():
    batch = random_batch(4, (6, 3, 7))
    values = batch.values.astype(object)
    values[2] *= 10**30
    mixed = Study(Batch(values, batch.divisible)).run("mms_polished")
    plain = Study(batch[3:]).run("mms_polished")
    assert mixed.columns["big_integers"].tolist() == [False, False, True, False, False, False]
    assert mixed.fingerprints()[3:].tolist() == plain.fingerprints().tolist()
    assert mixed.columns["nash"][3:].tolist() == plain.columns["nash"].tolist()


def test_fingerprints_tell_instances_and_allocations_apart():
    batch = random_batch(5, (50, 3, 7), low=1)
    prints = [*Study(batch).run("equal_split").fingerprints()]
    prints += [*Study(batch).run("round_robin").fingerprints()]
    prints += [*Study(Batch(batch.values + 1, batch.divisible)).run("equal_split").fingerprints()]
    assert len(set(prints)) == 150


def test_generated_cakes_match_their_instances():
    batch = random_batch(6, (8, 3, 4), segments=4)
    outcome = Study(batch).run("mms_polished")
    for row in range(len(batch)):
        instance = batch.instance(row)
        values = [
            [(d.heights, d.breakpoints) if d else v for v, d in zip(*pair, strict=True)]
            for pair in zip(instance.values, instance.densities, strict=True)
        ]
        found = oracle.verdicts(values, instance.divisible, outcome.allocation(row).intervals)
        assert outcome.columns["mms_ratio"][row] == pytest.approx(found["mms_ratio"], rel=1e-12)


@pytest.mark.parametrize(
    ("guarantee", "shares", "reason"),
    [
        (Guarantee(mms=Fraction(2, 3)), [["1/3"], ["2/3"]], None),
        (Guarantee(mms=Fraction(2, 3) + Fraction(1, 10**15)), [["1/3"], ["2/3"]], "-MMS: agent 1"),
        (Guarantee(mms=Fraction(2, 3) + Fraction(1, 10**30)), [["1/3"], ["2/3"]], "-MMS: agent 1"),
        (
            Guarantee(notions=(NOTIONS["ef"],)),
            [["1/3"], ["2/3"]],
            "not EF: agent 1 envies agent 2 by 1",
        ),
        (Guarantee(), [["1/3"], ["1/3"]], "1 discarded where 0 may be"),
    ],
)
def test_the_guarantee_check_is_exact_and_can_fail(guarantee, shares, reason):
    study = Study(Batch.of(samples.instance("3d / 3d")))
    outcome = study.judge([subdiv.Allocation(shares)], guarantee)
    assert outcome.columns["guarantee_met"][0] == (reason is None)
    assert reason in outcome.messages[0] if reason else not outcome.messages


def test_missing_and_misshapen_allocations_get_a_status():
    batch = random_batch(7, (2, 2, 2))
    outcome = Study(batch).judge([None, subdiv.Allocation([[1], [0]])])
    assert [outcome.columns["status"].names[code] for code in outcome.status] == [
        "missing",
        "infeasible",
    ]
    assert outcome.columns["ef"].mask.all()
    assert "expected 2" in outcome.messages[1]
