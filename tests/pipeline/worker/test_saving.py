from fractions import Fraction

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pipeline.cell import Cell
from pipeline.generate import instance_limit, prepare
from pipeline.store import schema
from subdiv import Density, Instance
from subdiv.errors import InputError
from subdiv.formats import write_instance
from tests.support.cells import instances, make_cell
from tests.support.jobs import rows_of, run_job, write

GENERATED = {
    "plain": {"divisible": 0.4, "zeros": 0.3},
    "cakes": {"divisible": 0.5, "segments": 3},
    "some huge": {"distribution": "pareto", "parameters": {"shape": 0.1}, "divisible": 0.4},
    "huge cakes": {"parameters": {"high": 10**30}, "divisible": 0.5, "segments": 2},
    "no goods": {"goods": 0},
    "no goods to be cakes": {"goods": 0, "segments": 2},
}
BROUGHT = {
    "names": Instance({"Ada": {"é": 1, "b": 2}, "Ben": {"é": 3, "b": 0}}, [[1, 0], [0, 0]]),
    "fractions": Instance([["2/3", 10**40], ["1/7", 1]], [[1, 0], [1, 1]]),
    "uneven cake": Instance([[Density([3, 1], ["1/7"]), 2], [Density([1, 2], ["2/5"]), 1]]),
    "whole cake": Instance([[Density([3, 1], ["1/2"]), 2], [1, 1]]),
}


def saved_cell(path, agents=3, goods=6, **parameters):
    return make_cell("files", agents, goods, {"path": str(path), **parameters})


def assert_reads_back(cell, count, folder):
    chunks = run_job(cell, count, save_instances=True)
    again = saved_cell(write(chunks, folder / "saved.parquet"))
    assert instance_limit(again) == count
    assert instances(again, count) == instances(cell, count)
    fingerprints = [row["fingerprint"] for row in rows_of(run_job(again, count))]
    assert fingerprints == [row["fingerprint"] for row in rows_of(chunks)]


@pytest.mark.parametrize("settings", GENERATED.values(), ids=GENERATED)
def test_generated_instances_read_back_exactly(tmp_path, settings):
    assert_reads_back(make_cell(**settings), 8, tmp_path)


@pytest.mark.parametrize("instance", BROUGHT.values(), ids=BROUGHT)
def test_instances_from_files_read_back_exactly(tmp_path, instance):
    write_instance(instance, tmp_path / "one.json")
    cell = saved_cell(tmp_path / "one.json")
    assert instances(cell, 1) == [instance]
    assert_reads_back(cell, 1, tmp_path)


def test_shards_are_read_in_order_and_once_however_they_were_cut(tmp_path):
    cell, wide = make_cell(divisible=0.5), make_cell(goods=7)
    for name, (start, stop) in {"a": (6, 10), "b": (0, 4), "c": (2, 8)}.items():
        chunks = run_job(cell, stop, start, algorithms=(), save_instances=True)
        chunks += run_job(wide, 2, algorithms=(), save_instances=True)
        write(chunks, tmp_path / f"{name}.parquet")
    narrow, other = prepare(Cell("files", 1, 1, {"path": tmp_path.as_uri()}))
    assert (instance_limit(narrow), instance_limit(other)) == (10, 2)
    assert instances(narrow, 10) == instances(cell, 10)
    assert instances(saved_cell(tmp_path, cell=wide.id), 2) == instances(wide, 2)
    with pytest.raises(InputError, match=f"Choose from: {cell.id}"):
        saved_cell(tmp_path, cell="other")


def test_saved_cakes_can_be_sampled_or_evened_out(tmp_path):
    cell = make_cell(divisible=1, segments=3)
    path = write(run_job(cell, 2, algorithms=(), save_instances=True), tmp_path / "a.parquet")
    original = instances(cell, 1)[0]
    part = instances(saved_cell(path, 2, 4, sample=True), 1)[0]
    assert part.has_cakes
    assert set(sum(part.densities, ())) <= set(sum(original.densities, ()))
    assert instances(saved_cell(path, keep_divisibility=False), 1) == [Instance(original.values)]


def test_a_part_is_saved_as_held_over_ticks():
    chunks = run_job(make_cell(), 1, algorithms=("equal_split",), save_instances=True)
    (row,) = rows_of(chunks, "allocations")
    shares = {Fraction(part, row["ticks"]) for held in row["held"] for part in held}
    assert shares == {Fraction(1, 3)}


@pytest.mark.parametrize(
    ("settings", "column", "cell", "message"),
    [
        ({}, "values", [[-1]], "negative"),
        ({}, "values", [[None]], "gap"),
        ({}, "values", [[1, 2]], "cannot read"),
        ({"parameters": {"high": 10**30}}, "exact_values", [["1e999999999"]], "whole number"),
        ({"segments": 2, "divisible": 1}, "segment_values", [[[1, 2]]], "add up"),
    ],
)
def test_a_dataset_edited_into_nonsense_is_refused(tmp_path, settings, column, cell, message):
    chunks = run_job(
        make_cell(agents=1, goods=1, **settings), 1, algorithms=(), save_instances=True
    )
    (row,) = rows_of(chunks, "instances")
    table = pa.Table.from_pylist([row | {column: cell}], schema.INSTANCES)
    pq.write_table(table, tmp_path / "a.parquet")
    with pytest.raises(InputError, match=message):
        instances(saved_cell(tmp_path), 1)


def test_what_is_no_dataset_of_instances_is_refused(tmp_path, monkeypatch):
    chunks = run_job(make_cell(), 3, save_instances=True)
    results = write(chunks, tmp_path / "run/results/a.parquet", "results")
    (tmp_path / "run/config.yaml").touch()
    good = write(chunks, tmp_path / "good.parquet")
    (tmp_path / "cut.parquet").write_bytes(good.read_bytes()[:-20])
    table = pq.read_table(good)
    pq.write_table(table.slice(0, 0), tmp_path / "empty.parquet")
    monkeypatch.setattr(schema, "FORMAT_VERSION", 99)
    write(chunks, tmp_path / "new.parquet")
    for path, message in [
        (tmp_path / "run", "saved no instances"),
        (results, "save_instances=true"),
        (tmp_path / "cut.parquet", "cut.parquet: cannot read"),
        (tmp_path / "empty.parquet", "holds no instances"),
        (tmp_path / "new.parquet", "newer release"),
    ]:
        with pytest.raises(InputError, match=message):
            saved_cell(path)
