from fractions import Fraction

import numpy as np
import pytest

import subdiv
from subdiv.model.batch import Batch
from subdiv.search import weighted_count
from subdiv.search.weighted_count_setup import WeightedCounter
from tests.support.samples import instance

HEAVIEST = 1 + weighted_count.WEIGHT_PER_SLACK * weighted_count.MOST_SLACK


@subdiv.notion
def modest(me, mine, theirs):
    """Her own bundle's worth counts against her, so this sets no target."""
    return me.value(mine) <= me.value(theirs) + me.best(mine)


def one_divider_each(rows, agents, goods, top):
    rng = np.random.default_rng(0)
    dividers = rng.integers(2 * agents, size=(rows, 1, goods))
    values = rng.integers(0, top, (rows, agents, goods), endpoint=True)
    return Batch(values, dividers == np.arange(agents)[:, None])


def weights_of(question, batch, limit=np.inf):
    counter = WeightedCounter(question.problem(*batch.values.shape[1:]))
    return counter.count(batch, np.full(len(batch), limit))


@pytest.mark.parametrize(
    "notions",
    [
        ["ef1m", "pareto_optimal"],
        ["efxm", "non_wasteful"],
        ["efm(alpha=2/3)", "cap(most=1,goods=[0,2])"],
        ["weighted_ef1(weights=[1,2,3])"],
        ["eqx", "balanced"],
        ["pmms", "pareto_optimal"],
        ["prop1", "mms"],
        ["ef", "propx"],
        [modest, "ef1"],
    ],
    ids=lambda notions: subdiv.exists(notions).id,
)
def test_without_slack_the_weight_is_the_exact_count(notions, monkeypatch):
    batch, question = one_divider_each(12, 3, 4, 4), subdiv.count(*notions)
    counts = subdiv.evaluate(batch.values, batch.divisible, [question])["value"]
    weights = weights_of(question, batch)
    assert len(set(counts)) > 1
    assert ((counts <= weights) & (weights <= HEAVIEST * counts + 1e-9)).all()
    monkeypatch.setattr(weighted_count, "WEIGHT_PER_SLACK", 0)  # which only uncompiled code notices
    monkeypatch.setattr("subdiv.search.weighted_count_setup.compiled", lambda loop: loop)
    assert weights_of(question, batch).tolist() == counts.tolist()


@pytest.mark.parametrize("notion", ["ef", "proportional"])
@pytest.mark.parametrize("discards", [1, 2])
def test_with_discards_it_is_0_just_where_no_allocation_exists(notion, discards):
    batch = one_divider_each(150, 3, 3, 3)
    question = subdiv.exists(notion, "non_wasteful", discards=discards)
    status = subdiv.evaluate(batch.values, batch.divisible, [question])["status"]
    assert set(status) == {"ok", "none_exists"}
    assert ((weights_of(question, batch) == 0) == (status == "none_exists")).all()


def test_a_divider_lacks_a_crumb_of_a_discarded_good():
    question = subdiv.exists("ef", "non_wasteful", discards=1)
    assert weights_of(question, Batch.of(instance("2d 2 / 3 1")))[0] == 1  # with no discard
    assert weights_of(question, Batch.of(instance("3d 2 / 3 1")))[0] > 0


def test_slack_adds_weight_and_a_limit_ends_the_count():
    question, batch = subdiv.exists("ef"), Batch.of(instance("11 9 / 9 11"))
    slack = Fraction(11 - 9, 20)
    assert weights_of(question, batch)[0] == pytest.approx(
        1 + weighted_count.WEIGHT_PER_SLACK * slack
    )
    many = Batch.of(instance("1 1 1 1 / 1 1 1 1"))
    assert (weights_of(question, many)[0], weights_of(question, many, 2.5)[0]) == (6, 3)
