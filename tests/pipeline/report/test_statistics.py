import functools
import shlex
import signal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy import stats

from pipeline.cell import Cell
from pipeline.report import read_statistics
from pipeline.report.aggregation import quantiles, scan, sql
from pipeline.report.aggregation.result_files import ResultFiles
from pipeline.report.statistics.inference import holm
from pipeline.store import StorageError
from subdiv.errors import InputError
from tests.support.made_up_runs import NOTIONS, made_up_rows, store_run

CELLS = [Cell("uniform", 3, 6), Cell("uniform", 3, 10)]
ALGORITHMS = ["best_mms", "mms_half", "round_robin"]


@pytest.fixture(scope="module")
def rows():
    frame = made_up_rows(CELLS, ALGORITHMS, 60)
    frame["tiny"] = 1e-9 * (1e5 + np.random.default_rng(1).normal(size=len(frame)))
    frame.loc[frame.algorithm == "best_mms", "mms_ratio"] += 0.125
    frame.loc[5::13, "mms_exact"] = False
    # These rows keep their numbers, which must count for nothing.
    frame.loc[70:74, "status"] = ["error", "timeout", "infeasible", "crashed", "missing"]
    frame.loc[8, "status"] = "undecided"
    frame.loc[80, ["guarantee_met", "message"]] = [False, "under one half"]
    return frame


#: The sizes of a chunk at which the two cells are read together, one by one, and in halves.
TOGETHER, ONE_BY_ONE, IN_HALVES = 10**6, 200, 100


def read_in_chunks(folder, chunk_rows):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pipeline.report.aggregation.result_files.CHUNK_ROWS", chunk_rows)
        patch.setattr(quantiles, "STEP", 3)
        return read_statistics(folder, compare=["nash"])


@pytest.fixture(scope="module")
def run(rows, tmp_path_factory):
    return store_run(tmp_path_factory.mktemp("a run"), CELLS, rows, shard_instances=25)


@pytest.fixture(scope="module")
def statistics_at(run):
    return functools.cache(functools.partial(read_in_chunks, run))


@pytest.fixture(params=[TOGETHER, IN_HALVES], ids=["whole cells", "split cells"])
def statistics(request, statistics_at):
    return statistics_at(request.param)


def sample(rows, cell, algorithm, column):
    own = rows[(rows.cell == cell) & (rows.algorithm == algorithm) & (rows.status == "ok")]
    return own.set_index("instance")[column].dropna()


def close(expected):
    return pytest.approx(expected, rel=1e-9, abs=0)


def test_spreads_match_scipy(rows, statistics):
    assert len(statistics.measures) == 2 * 3 * 6
    intervals_checked = 0
    for found in statistics.measures.itertuples():
        values = sample(rows, found.cell, found.algorithm, found.measure)
        assert (found.count, found.missing) == (len(values), 60 - len(values))
        assert (found.mean, found.sd) == close((values.mean(), values.std()))
        spread = [found.min, found.q05, found.q25, found.median, found.q75, found.q95, found.max]
        assert spread == close(np.quantile(values, [0, 0.05, 0.25, 0.5, 0.75, 0.95, 1]))
        if values.std():
            assert (found.low, found.high) == close(
                stats.ttest_1samp(values, 0).confidence_interval()
            )
            intervals_checked += 1
    assert intervals_checked == 2 * 3 * 5  # nobody discards, so that measure has no spread


def test_rates_match_scipy(rows, statistics):
    assert len(statistics.rates) == 2 * 3
    for _, found in statistics.rates.iterrows():
        for notion in (*NOTIONS, "guarantee_met"):
            verdicts = sample(rows, found.cell, found.algorithm, notion)
            interval = stats.binomtest(verdicts.sum(), len(verdicts)).proportion_ci(method="wilson")
            assert found[notion] == close(verdicts.mean())
            assert (found[f"{notion}_low"], found[f"{notion}_high"]) == close(interval)
        assert found.pareto_optimal_count == 0
        assert np.isnan(found.pareto_optimal)


def test_comparisons_match_scipy(rows, statistics):
    assert set(statistics.comparisons.measure) == {"mms_ratio", "nash", "tiny"}
    assert len(statistics.comparisons) == 2 * 3 * 3
    for found in statistics.comparisons.itertuples():
        ours, theirs = sample(rows, found.cell, found.algorithm, found.measure).align(
            sample(rows, found.cell, found.other, found.measure), join="inner"
        )
        test = stats.ttest_rel(ours, theirs)
        assert (found.count, found.unpaired) == (len(ours), 60 - len(ours))
        assert (found.mean, found.p) == close(((ours - theirs).mean(), test.pvalue))
        assert (found.low, found.high) == close(test.confidence_interval())
        outcomes = ((ours > theirs).sum(), (ours == theirs).sum(), (ours < theirs).sum())
        assert (found.wins, found.ties, found.losses) == outcomes
    for _, family in statistics.comparisons.groupby("measure"):
        assert family.p_holm.min() == close(min(1, 6 * family.p.min()))


def test_holm_steps_down_and_ignores_missing_values():
    adjusted = holm(pd.Series([0.04, np.nan, 0.01, 0.03, 0.005, 0.9]))
    np.testing.assert_allclose(adjusted, [0.09, np.nan, 0.04, 0.09, 0.025, 0.9])


def test_gaps_are_paired_with_the_best_ratio(rows, statistics):
    assert list(statistics.gaps.algorithm) == ["mms_half", "round_robin"] * 2
    for found in statistics.gaps.itertuples():
        ours, best = sample(rows, found.cell, found.algorithm, "mms_ratio").align(
            sample(rows, found.cell, "best_mms", "mms_ratio"), join="inner"
        )
        assert (found.mean, found.max) == close(((best - ours).mean(), (best - ours).max()))
        assert (found.share, found.share_min) == close(((ours / best).mean(), (ours / best).min()))
        assert (found.near_best, found.unpaired) == close(
            ((ours >= 0.9999 * best).mean(), 60 - len(ours))
        )


def test_every_row_is_counted_in_view(rows, statistics):
    summary = statistics.summary
    parts = summary[["count", "no_ratio", "failed", "undecided", "none_exists"]]
    assert list(parts.sum(axis=1)) == list(summary["rows"]) == [60] * 6
    totals = summary[["failed", "undecided", "violations", "inexact"]].sum()
    assert list(totals) == [5, 1, 1, (~rows.mms_exact).sum()]
    assert list(statistics.failures.instance) == [20, 12, 14, 10, 11, 13]
    assert statistics.failures.message[0] == "under one half"
    assert statistics.extremes.message.str.contains("half").tolist() == []


def test_worst_instances_come_with_their_replay_command(rows, statistics):
    own = rows[(rows.algorithm == "mms_half") & (rows.status == "ok")].nsmallest(5, "mms_ratio")
    worst = statistics.worst[statistics.worst.algorithm == "mms_half"]
    assert list(worst.mms_ratio) == list(own.mms_ratio)
    command = shlex.split(worst.replay.iloc[0])
    assert "a run" in command.pop(2)
    cell, instance = own.cell.iloc[0], own.instance.iloc[0]
    assert command == ["subdiv", "replay", "--cell", cell, "--instance", str(instance)]
    assert (
        statistics.summary.set_index(["cell", "algorithm"]).worst_instance[cell, "mms_half"]
        == instance
    )


@pytest.mark.parametrize("chunk_rows", [TOGETHER, ONE_BY_ONE, IN_HALVES])
def test_sharding_and_row_order_change_no_bit(rows, statistics_at, tmp_path, chunk_rows):
    first = statistics_at(chunk_rows)
    shuffled = store_run(tmp_path, CELLS, rows.sample(frac=1, random_state=0), shard_instances=7)
    second = read_in_chunks(shuffled, chunk_rows)
    for name in ("overview", "summary", "measures", "rates", "comparisons", "gaps", "branches"):
        pd.testing.assert_frame_equal(getattr(first, name), getattr(second, name), check_exact=True)


def test_quantiles_of_parts_are_exact(monkeypatch):
    monkeypatch.setattr(quantiles, "STEP", 4)
    rng = np.random.default_rng(0)
    levels = [0, 0.05, 0.5, 0.75, 1]
    for _ in range(200):
        distinct = rng.choice([1, 3, 1000])
        parts = [
            rng.integers(distinct, size=rng.integers(1, 60)) + rng.choice([0.0, 500.0])
            for _ in range(rng.integers(1, 6))
        ]
        found = quantiles.exact_quantiles(
            lambda parts=parts: [("x", p) for p in parts], lambda _: levels
        )
        assert found["x"] == pytest.approx(np.quantile(np.concatenate(parts), levels))


def test_rounding_noise_is_a_tie_and_wild_numbers_are_missing(tmp_path):
    rows = made_up_rows(CELLS[:1], ["a", "b"], 4, own=[1e300, np.inf, 2, 4])
    rows["mms_ratio"] = [0.1 + 0.2] * 4 + [0.3] * 4
    statistics = read_statistics(store_run(tmp_path, CELLS[:1], rows))
    assert list(statistics.comparisons.loc[0, ["ties", "mean", "p"]]) == [4, 0, 1]
    own = statistics.measures[statistics.measures.measure == "own"].iloc[0]
    assert (own["missing"], own["mean"]) == (2, 3)


def test_overview_pools_only_cells_that_all_algorithms_share(tmp_path):
    cells = [Cell("uniform", agents, goods) for agents in (2, 3) for goods in (4, 5, 6)]
    rows = pd.concat(
        [
            made_up_rows(cells[:2], ["a", "b", "c"], 5, mms_ratio=1.0),
            made_up_rows(cells[2:3], ["a"], 5, mms_ratio=9.0),
            made_up_rows(cells[3:4], ["a", "b", "rare"], 50, mms_ratio=4.0),
            made_up_rows(cells[4:], ["a", "b"], 5, mms_ratio=1.0),
        ]
    )
    overview = read_statistics(store_run(tmp_path, cells, rows)).overview
    assert overview[["agents", "algorithm", "cells", "mean"]].values.tolist() == [
        [2, "a", 2, 1],
        [2, "b", 2, 1],
        [2, "c", 2, 1],
        [3, "a", 3, 2],
        [3, "b", 3, 2],
    ]


def test_damaged_shards_are_named_and_left_out_whole(rows, tmp_path):
    store_run(tmp_path, CELLS, rows, shard_instances=20)
    cut, garbled = (tmp_path / "results" / f"part-{number}.parquet" for number in (0, 1))
    cut.write_bytes(cut.read_bytes()[:-30])
    nash = (
        pq.read_metadata(garbled).row_group(0).column(pq.read_schema(garbled).names.index("nash"))
    )
    content = bytearray(garbled.read_bytes())
    content[nash.data_page_offset + nash.total_compressed_size // 2] ^= 0xFF
    garbled.write_bytes(content)
    statistics = read_statistics(tmp_path)
    assert statistics.damaged_files == ("results/part-0.parquet", "results/part-1.parquet")
    assert statistics.summary[["planned", "rows"]].values.tolist() == [[60, 20]] * 6


class Outage:
    """Storage that answers 503 to the requests with these numbers."""

    def __init__(self, failing):
        self.failing, self.requests = failing, 0

    def open_input_file(self, path):
        self.requests += 1
        if self.requests in self.failing:
            raise OSError("AWS Error SLOW_DOWN (HTTP status 503)")
        return pa.OSFile(path)


@pytest.mark.parametrize("first", [2, 5], ids=["while indexing", "while reading"])
def test_an_outage_is_waited_out_or_fails_and_drops_no_file(rows, tmp_path, monkeypatch, first):
    store_run(tmp_path, CELLS, rows, shard_instances=20)

    def read_during(outage):
        monkeypatch.setattr(scan, "ResultFiles", lambda _, *rest: ResultFiles(outage, *rest))
        return read_statistics(tmp_path)

    monkeypatch.setenv("SUBDIV_STORAGE_PATIENCE", "0.1")
    statistics = read_during(Outage({first, first + 1}))
    assert (statistics.damaged_files, statistics.summary["rows"].sum()) == ((), len(rows))
    with pytest.raises(StorageError, match="503"):
        read_during(Outage(range(first, 1000)))


def test_an_unknown_measure_is_refused_with_the_choices(run):
    with pytest.raises(InputError, match=r"'nsah'.*nash.*tiny"):
        read_statistics(run, compare=["nsah"])


def test_pooled_margins_shrink_only_across_independent_cells(tmp_path):
    paired = [Cell("uniform", 2, 4, divisible=chance) for chance in (0.0, 0.5)]
    independent = [Cell("uniform", 3, 4, seed=seed) for seed in (0, 1)]
    rows = made_up_rows(paired + independent, ["a"], 4, mms_ratio=[1.0, 2.0, 3.0, 4.0])
    statistics = read_statistics(store_run(tmp_path, paired + independent, rows))
    margin = statistics.summary.high[0] - 2.5
    assert list(statistics.overview.high - 2.5) == close([margin, margin / 2**0.5])


def test_open_questions_are_counted_and_do_not_compete(tmp_path):
    rows = made_up_rows(CELLS[:1], ["exists_efm_charity", "mms_half"], 10)
    rows.loc[1:4, "status"] = ["undecided", "none_exists", "none_exists", "undecided"]
    rows.loc[4, "branch"] = "unconfirmed"
    rows.loc[5, "guarantee_met"] = False
    rows.loc[6:7, "discarded_goods"] = [1, 2]
    statistics = read_statistics(store_run(tmp_path, CELLS[:1], rows))
    (answers,) = statistics.questions.to_dict("records")
    expected = {"yes": 5, "no": 2, "undecided": 2, "unconfirmed": 1, "failed": 1, "first_no": 2}
    assert answers == answers | expected | {"discarding": 2, "most_discarded": 2}
    extremes = statistics.extremes.groupby("kind").instance.agg(list)
    assert extremes.to_dict() == {
        "none_exists": [2, 3],
        "unconfirmed": [4],
        "undecided": [1],
        "most_discarded": [7, 6],
    }
    assert statistics.comparisons.empty
    assert set(statistics.overview.algorithm) == set(statistics.worst.algorithm) == {"mms_half"}


def test_ctrl_c_inside_a_query_stays_an_interrupt(run, monkeypatch):
    monkeypatch.setattr(sql, "BRANCHES", "SELECT sum(hash(range)) FROM range(5000000000)")
    # This timer counts CPU time, nearly all of which the query takes.
    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.4)
    try:
        with pytest.raises(KeyboardInterrupt):
            read_statistics(run)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)
