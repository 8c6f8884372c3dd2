"""`subdiv.evaluate`, and `allocate` with a plain function."""

import random
import types
from fractions import Fraction
from functools import partial

import numpy as np
import pandas as pd
import pytest

import subdiv
from pipeline.store.schema import results_schema
from subdiv.kernels.compiler import pays_to_compile
from subdiv.kernels.pauses import pausing
from tests.support.cells import instances, make_cell
from tests.support.jobs import run_job, write

VALUES = np.random.default_rng(0).integers(1, 50, (12, 2, 3))


def first_takes(instance, part=1):
    return [[part] * len(instance.goods), [0] * len(instance.goods)]


def test_it_gives_the_columns_of_a_sweep(tmp_path, monkeypatch):
    monkeypatch.setattr("subdiv.model.arrays._BATCH_ROWS", 16)
    cell = make_cell(agents=2, goods=3, divisible=0.3, zeros=0.5)
    algorithms = ("mms_half", "exists_complete_efm")
    swept = pd.read_parquet(write(run_job(cell, 60, 0, algorithms), tmp_path / "r", "results"))
    found = instances(cell, 60)
    values = np.array([one.values for one in found]).astype(int)
    columns = subdiv.evaluate(values, [one.divisible for one in found], algorithms)
    names = results_schema().names
    assert list(columns) == ["agents", "goods", *names[names.index("instance") :]]
    assert swept.mms_ratio.isna().any()
    as_objects = [each[list(columns)].astype(object) for each in (pd.DataFrame(columns), swept)]
    pd.testing.assert_frame_equal(*(each.where(each.notna(), None) for each in as_objects))


@pytest.mark.parametrize(
    "values",
    [
        VALUES / np.array([[8], [100]]),
        (VALUES / 10).astype(np.float32),
        VALUES / 7,
        VALUES * 1e17,
        VALUES.astype(np.uint64) * 2**58,
        [[[2**63 + 1, 2**63, 0.5], [1, 2, 3]]],
    ],
)
def test_a_number_means_what_it_means_to_an_instance(values):
    metric = {"name": "value", "function": lambda instance, _: hash(instance.values) % 2**50}
    from_arrays, one_by_one = (
        subdiv.evaluate(*given, ["mms_half", first_takes], metrics=metric)
        for given in ((values, True), ([subdiv.Instance(one, True) for one in values], None))
    )
    np.testing.assert_equal(from_arrays, one_by_one)


def test_own_functions_are_checked_measured_and_named():
    def fragile(instance, allocation):
        return 1 / int(allocation.shares[0][0])

    claim = {"function": first_takes, "name": "greedy", "guarantee": {"mms": "1/2"}}
    algorithms = [claim, partial(first_takes, part=0.5), partial(first_takes, part=2)]
    columns = subdiv.evaluate(VALUES[:1], None, algorithms, metrics=fragile)
    assert list(columns["algorithm"]) == ["greedy", "first_takes(part=0.5)", "first_takes(part=2)"]
    assert list(columns["status"]) == ["ok", "error", "infeasible"]
    assert list(columns["guarantee_met"]) == [False, True, False]
    assert columns["message"][1].startswith("metric fragile: ZeroDivisionError")
    np.testing.assert_equal(columns["fragile"], [1, np.nan, np.nan])


def test_seconds_are_measured_only_on_request_and_change_nothing_else():
    values = VALUES.astype(object) * np.array([1, 2**70] * 6, object)[:, None, None]
    algorithms = ["round_robin", "exists_complete_efm", first_takes]
    timed = subdiv.evaluate(values, [1, 0, 0], algorithms, metrics="seconds")
    assert (timed.pop("seconds") > 0).all()
    np.testing.assert_equal(timed, subdiv.evaluate(values, [1, 0, 0], algorithms))


def test_the_callers_random_numbers_go_on_undisturbed():
    def lottery(instance, rng):
        return first_takes(instance, Fraction(random.random() * np.random.random() * rng.random()))

    instance, before = subdiv.Instance(VALUES[0]), (random.getstate(), np.random.get_state())
    drawn = [subdiv.allocate(instance, lottery, seed=seed) for seed in (0, 1, 0)]
    assert drawn[0] == drawn[2] != drawn[1]
    assert len(set(subdiv.evaluate(VALUES[[0, 0]], True, lottery)["utilitarian"])) == 2
    np.testing.assert_equal((random.getstate(), np.random.get_state()), before)


def test_allocate_lets_exceptions_and_answers_through():
    instance = subdiv.Instance(VALUES[0])
    assert (
        subdiv.allocate(instance, partial(first_takes, part=0), pareto=True).shares
        != ((0,) * 3,) * 2
    )
    with pytest.raises(ZeroDivisionError):
        subdiv.allocate(instance, lambda instance: 1 / 0)
    with pytest.raises(subdiv.NoAllocation, match="no such allocation exists"):
        subdiv.allocate(instance, lambda instance: subdiv.Finding("none_exists"))
    with pytest.raises(subdiv.InputError, match="infeasible"):
        subdiv.allocate(instance, partial(first_takes, part=2))
    with pytest.raises(subdiv.InputError, match="no allocation of this instance"):
        subdiv.allocate(instance, lambda instance: None)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((VALUES[0],), r"pass values\[None\]"),
        ((VALUES[:0],), "instance by agent by good"),
        (([[[1, 2]], [[1]]],), "ragged"),
        (([[[1, 2]], [[1, np.nan]]],), "instance 1: .*not a finite number"),
        (([[[1, 2]], [[1, np.inf]]],), "instance 1: .*not a finite number"),
        ((-VALUES,), "instance 0: .*negative"),
        ((VALUES, 0.3), "neither true nor false"),
        ((VALUES, [1, 0]), "broadcast"),
        ((VALUES, ["round_robin"]), "algorithms"),
        ((VALUES, None, "mms_hlaf"), "Did you mean mms_half"),
        ((VALUES, None, "mms_three_agents"), "exactly 3 agents"),
        ((VALUES, None, []), "empty"),
        ((VALUES, None, [3]), "names or functions"),
        ((VALUES, None, [first_takes, first_takes]), "two algorithms are named first_takes"),
        ((VALUES, None, partial(first_takes, prat=1)), "unexpected keyword argument 'prat'"),
        ((VALUES, None, lambda values, divisible: 0), "needs @subdiv.compiled"),
    ],
)
def test_bad_input_is_refused_with_its_cause(arguments, cause):
    with pytest.raises(subdiv.InputError, match=cause):
        subdiv.evaluate(*arguments)


@pytest.mark.parametrize("form", [list, tuple, np.array])
def test_a_plain_function_may_return_an_owner_for_each_good(form):
    farm = subdiv.Instance([[subdiv.Density([9, 1], ["1/3"]), 1, 1], [2, 1, 1]], True)
    allocation = subdiv.allocate(farm, lambda instance: form([1, -1, 0]))
    assert allocation.shares == ((0, 0, 1), (1, 0, 0))


def test_without_goods_the_list_of_owners_is_empty():
    columns = subdiv.evaluate(VALUES[:1, :, :0], None, lambda instance: [])
    assert columns["status"].tolist() == ["ok"]
    (message,) = subdiv.evaluate(VALUES[:1], None, lambda instance: [])["message"]
    assert "no allocation of this instance" in message


@pytest.mark.parametrize(
    ("owners", "cause"),
    [
        ([0, 2, 0], "the owner of good 1 is 2, not from -1 to 1"),
        ([0, 0.5, 0], "the owner of good 1 is 0.5"),
        ([0, 1], "expected 3 owners or 2 x 3 parts, not 2"),
    ],
)
def test_a_plain_functions_owners_are_checked(owners, cause):
    (message,) = subdiv.evaluate(VALUES[:1], None, lambda instance: owners)["message"]
    assert cause in message


def test_our_compilation_is_no_part_of_an_algorithms_seconds(monkeypatch):
    clock = types.SimpleNamespace(now=0.0)
    monkeypatch.setattr("time.perf_counter", lambda: clock.now)
    monkeypatch.setattr("subdiv.kernels.pauses._pauses.seconds", 0.0)

    def waits(instance):
        assert pays_to_compile(waits)  # so no row pays for a start in plain Python
        with pausing():
            clock.now += 30
        clock.now += 2
        return first_takes(instance)

    columns = subdiv.evaluate(VALUES[:2], None, waits, metrics=["seconds"])
    assert columns["status"].tolist() == ["ok", "ok"]
    assert columns["seconds"].tolist() == [2, 2]
