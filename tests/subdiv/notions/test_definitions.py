"""Every built-in notion against a brute force, on zeros, ties, cuts, cakes and huge values."""

import random
from collections import Counter
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest

import subdiv
from subdiv.engine.study import Study
from subdiv.model.batch import Batch
from subdiv.notions import words
from subdiv.notions.catalogue import NOTIONS, STANDARD_NOTIONS, Notion, find_notion
from tests.support import notion_oracle


def draw_case(rng, agents, goods):
    """Values for the oracle, the instance, and a feasible allocation as intervals."""
    unit = rng.choice([1, 1, 1, 10**21 + 7, Fraction(1, 3)])
    density = rng.choice([0, 0.3, 0.7])
    has_cakes = rng.random() < 0.25
    divisible = [[rng.random() < density for _ in range(goods)] for _ in range(agents)]

    def value(agent, can_divide):
        scale = unit * (Fraction(1, agent + 1) if isinstance(unit, Fraction) else 1)
        if can_divide and has_cakes:
            heights = [rng.randint(1, 4) * scale for _ in range(2)]
            return heights, [Fraction(rng.randint(1, 3), 4)]
        return rng.choice([0, 1, 1, 2, 3, 5]) * scale

    values = [[value(agent, flag) for flag in row] for agent, row in enumerate(divisible)]
    cells = [[subdiv.Density(*v) if isinstance(v, tuple) else v for v in row] for row in values]
    pieces = [[[] for _ in range(goods)] for _ in range(agents)]
    for good in range(goods):
        cuts = [] if rng.random() < 0.7 else sorted(rng.sample(range(1, 6), 2))
        for start, stop in pairwise([0, *cuts, 6]):
            if rng.random() < 0.93:
                pieces[rng.randrange(agents)][good].append((Fraction(start, 6), Fraction(stop, 6)))
    return values, divisible, subdiv.Instance(cells, divisible), pieces


def draw_parameters(rng, name, agents, goods):
    options = {
        "alpha": [1, 1, Fraction(1, 2), Fraction(10**20 - 1, 10**20)],
        "k": [0, 1, 2, 3],
        "weights": [(), tuple(Fraction(rng.randint(1, 4), 2) for _ in range(agents))],
        "most": [1, 2],
        "goods": [None, tuple(rng.sample(range(goods), goods // 2))],
    }
    return {key: rng.choice(options[key]) for key in NOTIONS[name].parameters}


def test_every_notion_agrees_with_its_source_and_has_witnesses_just_where_it_fails():
    rng, seen = random.Random(0), Counter()
    for _ in range(220):
        agents, goods = rng.randint(1, 3), rng.randint(1, 5)
        values, divisible, instance, pieces = draw_case(rng, agents, goods)
        chosen = {name: draw_parameters(rng, name, agents, goods) for name in NOTIONS}
        notions = [find_notion({"name": name, **given}) for name, given in chosen.items()]
        report = subdiv.check(instance, subdiv.Allocation.from_intervals(pieces), notions=notions)
        witnessed = {violation.notion for violation in report.violations}
        for notion in notions:
            expected = notion_oracle.holds(
                notion.name, values, divisible, pieces, **chosen[notion.name]
            )
            assert report.notions[notion.id] is expected, (notion.id, values, divisible, pieces)
            assert (notion.id in witnessed) is not expected
            seen[notion.name, expected] += 1
    assert min(seen[name, verdict] for name in NOTIONS for verdict in (True, False)) >= 10


@pytest.mark.parametrize("entries", [words._MOST_ENTRIES, 1])
def test_a_batch_gives_the_verdicts_of_its_instances(entries, monkeypatch):
    monkeypatch.setattr(words, "_MOST_ENTRIES", entries)
    rng = random.Random(1)
    cases = [case for _ in range(60) if not (case := draw_case(rng, 3, 4))[2].has_cakes]
    (batch,) = Batch.stack([case[2] for case in cases])
    assert 0 < np.count_nonzero(batch.most_ticks) < len(batch)
    chosen = {name: draw_parameters(rng, name, 3, 4) for name in NOTIONS}
    notions = [find_notion({"name": name, **given}) for name, given in chosen.items()]
    allocations = [subdiv.Allocation.from_intervals(case[3]) for case in cases]
    columns = Study(batch, notions=notions).judge(allocations).columns
    for notion in notions:
        expected = [
            notion_oracle.holds(notion.name, values, divisible, pieces, **chosen[notion.name])
            for values, divisible, _, pieces in cases
        ]
        assert columns[notion.id].tolist() == expected, notion.id


def test_the_compiled_checks_agree_with_the_six_definitions():
    rng = np.random.default_rng(2)
    values, divisible = rng.integers(0, 4, (400, 3, 5)), rng.random((400, 3, 5)) < 0.25
    copies = [Notion.of(NOTIONS[name].function, f"own_{name}") for name in STANDARD_NOTIONS]
    algorithms = ["round_robin", "equal_split", "mms_half", "ef1m_round_robin"]
    columns = subdiv.evaluate(values, divisible, algorithms, notions=copies)
    for name in STANDARD_NOTIONS:
        assert columns[name].tolist() == columns[f"own_{name}"].tolist()
        assert 0 < columns[name].sum() < len(columns[name])


def test_weighted_picking_is_weighted_ef1_and_not_just_ef1():
    values = np.random.default_rng(3).integers(0, 9, (300, 3, 8))
    picking = {"name": "weighted_picking", "weights": [1, "5/2", 4]}
    notions = [{"name": "weighted_ef1", "weights": [2, 5, 8]}, "ef1"]
    columns = subdiv.evaluate(values, None, [picking], notions=notions)
    assert set(columns["algorithm"]) == {"weighted_picking(weights=[1,5/2,4])"}
    assert columns["guarantee_met"].all()
    assert columns["weighted_ef1(weights=[2,5,8])"].all()
    assert not columns["ef1"].all()


def test_weighted_picking_without_weights_is_round_robin():
    values = np.random.default_rng(4).integers(0, 4, (100, 3, 7))
    columns = subdiv.evaluate(values, None, ["weighted_picking", "round_robin"])
    assert columns["fingerprint"][::2].tolist() == columns["fingerprint"][1::2].tolist()
