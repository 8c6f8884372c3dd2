"""The scheduler against a simulated cluster, whose clock is the sum of given costs."""

import heapq
import math

import pytest

from pipeline.cell import Cell, CellRange
from pipeline.driver.scheduler import MOST_ROWS, Scheduler
from pipeline.plugins import Plugins
from pipeline.store.inventory import Coverage
from pipeline.store.shards import Series, Work

OUTPUTS = (("results", "round_robin"), ("results", "mms_half"))
RANGE_OVERHEAD = 0.005


def simulate(cells, slots):
    """`cells` lists instances and seconds for each. Gives the shards and the workers' load."""
    sizes = {Cell("uniform", 3, 10, seed=seed): size for seed, size in enumerate(cells)}
    scheduler = Scheduler("t", Plugins())
    scheduler.load([], [Work(CellRange(cell, 0, n), OUTPUTS) for cell, (n, _) in sizes.items()])
    now, busy, running, shards = 0.0, 0.0, [], []
    while True:
        while len(running) < slots and (shard := scheduler.next_shard(slots, now)):
            seconds = [RANGE_OVERHEAD + len(part) * sizes[part.cell][1] for part, _ in shard.work]
            heapq.heappush(running, (now + sum(seconds), shard.name, shard, seconds))
            shards.append(shard)
            busy += sum(seconds)
        if not running:
            break
        now = min(now + 0.5, running[0][0])
        if now == running[0][0]:
            scheduler.finished(*heapq.heappop(running)[2:])

    coverage = Coverage()
    assert all(coverage.claim(shard.spans()) for shard in shards)
    for cell, (count, _) in sizes.items():
        series = Series("results", cell.id, "mms_half")
        assert coverage.count(series) == coverage.end(series) == count
    assert scheduler.seconds_left == pytest.approx(0, abs=1e-3)
    return shards, busy / (now * slots)


@pytest.mark.parametrize(
    ("cells", "slots", "most_files"),
    [
        pytest.param([(2000, 2e-4)] * 128, 2, 50, id="many cheap cells"),
        pytest.param([(20, 1e-4)] * 5000, 2, 60, id="thousands of tiny cells"),
        pytest.param([(10**7, 2e-5)], 4, 100, id="one long cell"),
        pytest.param([(10**6, 1e-5)] * 20 + [(5000, 0.05)], 4, 150, id="cheap beside costly"),
        pytest.param([(10**8, 1e-4)] * 10, 100, 5000, id="a billion on a cluster"),
    ],
)
def test_workers_stay_busy_with_few_files(cells, slots, most_files):
    shards, load = simulate(cells, slots)
    assert load > 0.9
    assert len(shards) <= most_files
    assert max(shard.rows for shard in shards) <= MOST_ROWS


def test_a_small_sweep_is_one_file_for_each_worker():
    shards, _ = simulate([(100, 1e-4)] * 8, 2)
    assert len(shards) == 2


def test_idle_workers_join_a_cell_whose_probe_is_slow():
    _, load = simulate([(4096, 0.5)], 16)
    assert load > 0.8


def test_an_abandoned_cell_is_handed_out_no_more():
    scheduler = Scheduler("t", Plugins())
    scheduler.load([], [Work(CellRange(Cell("uniform", 3, 10), 0, 10**6), OUTPUTS)])
    scheduler.abandon(scheduler.next_shard(1, 0))
    assert scheduler.next_shard(1, math.inf) is None


def test_abandoning_a_costly_cell_holds_up_no_other():
    cells = [Cell("uniform", 3, 10, seed=seed) for seed in range(2)]
    scheduler = Scheduler("t", Plugins())
    scheduler.load([], [Work(CellRange(cell, 0, 1000), OUTPUTS) for cell in cells])
    probes = scheduler.next_shard(1, 0)
    scheduler.finished(probes, [1e4, 1e4])  # so that one instance is more than a shard's worth
    first, second = scheduler.next_shard(1, 0), scheduler.next_shard(1, 0)
    scheduler.abandon(first)
    scheduler.finished(second, [40])
    (work,) = scheduler.next_shard(1, 0).work
    assert work.instances.cell == cells[1]
