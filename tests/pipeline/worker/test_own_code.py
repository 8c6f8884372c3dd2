import pytest

from pipeline.generate import instance_limit
from pipeline.plugins import load_plugins
from subdiv.errors import InputError
from tests.support.cells import instances, make_cell
from tests.support.jobs import rows_of, run_job, write

SOURCE = """
import os, time
import subdiv

def lottery(instance, rng):
    winners = rng.integers(len(instance.agents), size=len(instance.goods))
    return [[int(winner == agent) for winner in winners] for agent in range(len(instance.agents))]

def moody(instance):
    mood = instance.values[0][0]
    if mood == 1:
        raise KeyError("no luck \\udc80" + "!" * 5000)
    if mood == 2:
        os._exit(3)
    if mood == 3:
        time.sleep(60)
    return [[1], [1 if mood == 4 else 0]]

def dice(rng, agents, goods, sides=6):
    return rng.integers(1, sides + 1, (agents, goods))

def halves(rng, agents, goods):
    return dice(rng, agents, goods) / 2

def whole(rng, agents, goods):
    return subdiv.Instance(dice(rng, agents, goods), True)

def flaky(rng, agents, goods):
    if rng.random() < 0.4:
        raise ValueError("bad draw")
    return dice(rng, agents, goods)

def first_bundle(instance, allocation):
    return sum(allocation.shares[0])

def picky(instance, allocation):
    return None if instance.values[0][0] == 1 else 1 / (instance.values[0][0] - 2)
"""


@pytest.fixture(scope="module")
def plugins(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    (folder / "mine.py").write_text(SOURCE)
    kinds = {
        "algorithms": ["lottery", "moody"],
        "distributions": ["dice", "halves", "whole", "flaky"],
        "metrics": ["first_bundle", "picky"],
    }
    config = {
        kind: {name: {"function": f"mine.py:{name}"} for name in names}
        for kind, names in kinds.items()
    }
    config["algorithms"]["lottery"]["guarantee"] = {"mms": "1/2"}
    return load_plugins(config, folder)


def counting_cell(folder, values):
    """Instances of one good, which the first agent values as given."""
    for index, value in enumerate(values):
        (folder / f"{index}.json").write_text(f'{{"values": [[{value}], [1]]}}')
    return make_cell("files", parameters={"path": str(folder)})


def test_an_own_algorithm_is_checked_measured_and_repeatable(plugins, monkeypatch):
    options = {"algorithms": ("lottery", "equal_split"), "metrics": ("first_bundle",)}
    options |= {"plugins": plugins, "save_instances": True}
    chunks = run_job(make_cell(), 24, **options)
    rows = rows_of(chunks)
    assert {row["guarantee_met"] for row in rows[::2]} == {True, False}
    assert all(row["guarantee_met"] == (row["mms_ratio"] >= 0.5) for row in rows[::2])
    held = [sum(row["held"][0]) / row["ticks"] for row in rows_of(chunks, "allocations")]
    assert [row["first_bundle"] for row in rows] == held
    monkeypatch.setattr("pipeline.worker.chunks.TARGET_SECONDS", -1)
    cut_short = run_job(make_cell(), 24, 9, **options)
    assert len(cut_short) == 15
    assert rows_of(cut_short) == rows[18:]
    assert rows_of(cut_short, "allocations") == rows_of(chunks, "allocations")[18:]


def test_each_failure_gets_a_row_and_the_rest_goes_on(plugins, tmp_path):
    cell = counting_cell(tmp_path, [1, 2, 3, 4, 5])
    options = {"algorithms": ("moody", "round_robin"), "plugins": plugins, "time_limit": 1.5}
    chunks = run_job(cell, 5, **options, save_instances=True)
    rows = rows_of(chunks)
    statuses = ["error", "crashed", "timeout", "infeasible", "ok"]
    assert [row["status"] for row in rows[::2]] == statuses
    assert [row["ef"] is None for row in rows[::2]] == [True] * 4 + [False]
    assert [bool(row["message"]) for row in rows[::2]] == [True] * 4 + [False]
    assert "no luck" in rows[0]["message"]
    assert len(rows[0]["message"]) <= 2000
    assert {row["status"] for row in rows[1::2]} == {"ok"}
    assert [found.status for chunk in chunks for found in chunk.notable_rows] == statuses[:4]
    assert 3 in [chunk.stop for chunk in chunks]  # the hang ended its chunk
    assert len(rows_of(chunks, "allocations")) == 10


def test_fail_fast_makes_no_call_after_the_first_failure(plugins, tmp_path):
    cell = counting_cell(tmp_path, [5, 5, 1, 3, 3])
    chunks = run_job(cell, 5, algorithms=("moody",), plugins=plugins, fail_fast=True)
    assert [row["status"] for row in rows_of(chunks)] == ["ok", "ok", "error"]


def test_a_failing_metric_marks_its_row_and_keeps_the_rest(plugins, tmp_path):
    cell, metrics = counting_cell(tmp_path, [1, 2, 4]), ("picky", "first_bundle")
    rows = rows_of(run_job(cell, 3, algorithms=("round_robin",), metrics=metrics, plugins=plugins))
    assert [(row["status"], row["picky"]) for row in rows] == [
        ("ok", None),
        ("error", None),
        ("ok", 0.5),
    ]
    assert "metric picky: ZeroDivisionError" in rows[1]["message"]
    assert (rows[1]["first_bundle"], rows[1]["guarantee_met"]) == (1, True)


@pytest.mark.parametrize("name", ["dice", "halves", "whole"])
def test_an_own_distribution_is_seekable_and_paired(plugins, name):
    cell = make_cell(name, plugins=plugins, divisible=0.5, segments=2)
    found = instances(cell, 9, plugins=plugins)
    assert found[4:] == instances(cell, 9, 4, plugins)
    assert len({instance.values for instance in found}) == 9
    assert all(all(map(all, instance.divisible)) for instance in found) == (name == "whole")
    even = [make_cell(name, plugins=plugins, divisible=chance) for chance in (0, 1)]
    assert len({instances(one, 1, plugins=plugins)[0].values for one in even}) == 1


def test_an_own_distribution_has_parameters(plugins):
    assert make_cell("dice", plugins=plugins).parameters == {"sides": 6}
    cell = make_cell("dice", parameters={"sides": 1}, plugins=plugins)
    assert set(sum(instances(cell, 1, plugins=plugins)[0].values, ())) == {1}
    with pytest.raises(InputError, match="Did you mean sides"):
        make_cell("dice", parameters={"side": 1}, plugins=plugins)


def test_a_failing_distribution_leaves_rows_in_every_table(plugins, tmp_path):
    cell = make_cell("flaky", plugins=plugins)
    chunks = run_job(cell, 12, algorithms=("mms_half",), plugins=plugins, save_instances=True)
    rows = rows_of(chunks)
    for table in ("results", "instances", "allocations"):
        assert [row["instance"] for row in rows_of(chunks, table)] == list(range(12))
    good = [row["instance"] for row in rows if row["status"] == "ok"]
    assert 0 < len(good) < 12
    assert all("bad draw" in row["message"] for row in rows if row["instance"] not in good)
    write(chunks, tmp_path / "results.out", "results")
    saved = make_cell("files", parameters={"path": str(write(chunks, tmp_path / "a.parquet"))})
    expected = [instances(cell, index + 1, index, plugins)[0] for index in good]
    assert instances(saved, instance_limit(saved)) == expected
