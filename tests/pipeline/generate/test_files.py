import json
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

from pipeline.cell import Cell
from pipeline.generate import cell_notes, data_digest, generate, instance_limit, prepare
from subdiv.errors import InputError
from subdiv.formats import read_instance
from tests.support.cells import drawn, instances, make_cell


@pytest.fixture
def data(tmp_path):
    folder = tmp_path / "données [1]"
    files = {
        "a.csv": "agent,house,cash\nAda,6,4 div\nBen,2/3,9\n",
        "b.json": json.dumps({"values": [[1, 2], [3, 4]]}),
        "deeper/c.json": json.dumps({"values": [[11, 12, 13], [21, 22, 23], [31, 32, 33]]}),
        "LICENSE": "MIT",
        "SOURCES.txt": "Ours.",
        ".ipynb_checkpoints/b.json": "not data",
        "~$a.xlsx": "a lock",
    }
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def files_cell(path, agents=2, goods=2, settings=None, **parameters):
    return make_cell("files", agents, goods, {"path": str(path), **parameters}, **settings or {})


def test_a_folder_gives_a_cell_for_each_size(data):
    cells = prepare(Cell("files", 7, 7, {"path": str(data)}, divisible=1))
    sizes = [(cell.agents, cell.goods, instance_limit(cell)) for cell in cells]
    assert sizes == [(2, 2, 2), (3, 3, 1)]
    marked, unmarked = instances(cells[0], 2)
    assert marked == read_instance(data / "a.csv")
    assert unmarked.values == ((1, 2), (3, 4))
    assert unmarked.divisible == ((True, True), (True, True))
    with pytest.raises(InputError, match="no instance 2"):
        instances(cells[0], 3)


def test_a_relative_glob_reads_from_any_folder(data, monkeypatch):
    monkeypatch.chdir(data)
    cell = files_cell("**/c.*")
    monkeypatch.chdir("/")
    assert instances(cell, 1)[0].values[2] == (31, 32, 33)


def test_given_divisibility_stands_unless_it_is_dropped(data):
    kept = files_cell(data / "a.csv", settings={"divisible": 1})
    assert (kept.divisibility, kept.divisible) == ("given", 0)
    assert "keep_divisibility" in cell_notes(kept)[-1]
    assert prepare(kept) == [kept]
    dropped = files_cell(data / "a.csv", settings={"divisible": 1}, keep_divisibility=False)
    (instance,) = instances(dropped, 1)
    assert instance.divisible == ((True, True), (True, True))
    assert (instance.agents, instance.values[1][0]) == (("Ada", "Ben"), Fraction(2, 3))


def test_repeats_draw_divisibility_again(data):
    cell = files_cell(data / "b.json", settings={"divisible": 0.5}, repeats=200)
    found = instances(cell, instance_limit(cell))
    assert len({instance.values for instance in found}) == 1
    assert len({instance.divisible for instance in found}) == 16


def test_zeros_and_cakes_apply_to_named_fractions(data):
    settings = {"divisible": 1, "zeros": 0.3, "segments": 4}
    cell = files_cell(data / "a.csv", settings=settings, repeats=40, keep_divisibility=False)
    found = instances(cell, 40)
    assert {instance.values[1][0] for instance in found} == {0, Fraction(2, 3)}
    assert sum(instance.has_cakes for instance in found) > 30
    assert found[17:19] == instances(cell, 19, 17)


def test_samples_are_even_and_without_replacement(data):
    cell = files_cell(data, 3, 2, sample=True)
    found = drawn(cell, 3600)
    assert instance_limit(cell) is None
    assert (found[1234] == drawn(cell, 1235, 1234)[0]).all()
    counts = Counter(str(values) for values in found.tolist())
    assert len(counts) == 36  # 3! orders of agents, 3 x 2 of goods
    assert 60 < min(counts.values()) <= max(counts.values()) < 140


def test_samples_take_turns_among_the_files_and_keep_their_flags(data):
    first, second, third = instances(files_cell(data, sample=True), 3)
    pairs = zip(sum(first.values, ()), sum(first.divisible, ()), strict=True)
    assert [value for value, flag in pairs if flag] == [4]
    assert sorted(sum(second.values, ())) == [1, 2, 3, 4]
    assert min(sum(third.values, ())) > 10


def test_changed_data_changes_the_hash_and_the_instances(data):
    cell = files_cell(data / "b.json")
    before = data_digest(cell)
    (data / "b.json").touch()
    assert data_digest(cell) == before
    (data / "b.json").write_text('{"values": [[1, 2], [3, 5]]}')
    assert data_digest(cell) != before
    assert drawn(cell, 1)[0, 1, 1] == 5


def test_reader_options_reach_the_reader(tmp_path):
    (tmp_path / "bids.cat").write_text(
        "# NUMBER ALTERNATIVES: 2\n# NUMBER CATEGORIES: 2\n1: {1},{2}\n1: {2},{1}\n"
    )
    cell = files_cell(tmp_path, category_scores=[7, 0.5])
    assert instances(cell, 1)[0].values[0] == (7, Fraction(1, 2))


@pytest.mark.parametrize(
    ("path", "parameters", "message"),
    [
        ("nowhere", {}, "no file or folder"),
        ("*.tsv", {}, "no instance files"),
        ("LICENSE", {}, "LICENSE"),
        (".ipynb_checkpoints/b.json", {}, "b.json"),
        (".", {"sample": True}, "largest sizes there: 3 x 3, 2 x 2"),
        (".", {"sample": True, "repeats": 2}, "whole files"),
        (".", {"cell": "x"}, "saved run"),
        (".", {"skip_rows": [{"a": 1}]}, "skip_rows takes names or numbers"),
        ("", {}, "needs distribution.path"),
        ("abfs://box/run?sig=secret", {}, "or a token"),
        ("s3://key:secret@bucket/run", {}, "must not hold a password"),
    ],
)
def test_bad_data_is_refused_with_its_cause(data, monkeypatch, path, parameters, message):
    monkeypatch.chdir(data)
    with pytest.raises(InputError, match=message):
        files_cell(path, 4, 2, **parameters)


def test_layout_options_reach_the_reader_and_enter_the_id_only_when_set(tmp_path):
    (tmp_path / "a.csv").write_text("agent,Ada,Ben,Cy\nx,1,2,3\ny,4,5,6")
    turned = files_cell(tmp_path, orientation="goods-down", skip_columns=["Cy"])
    assert drawn(turned, 1).tolist() == [[[1, 4], [2, 5]]]
    assert list(files_cell(tmp_path, skip_rows=None).parameters) == [
        *("path", "sample", "repeats", "keep_divisibility", "cell"),
        *("encoding", "decimal", "sheet", "category_scores"),
    ]


@pytest.mark.parametrize("dtype", [np.int64, np.uint8, np.float32, ">i4"])
def test_arrays_of_whole_numbers_come_in_whole_batches(tmp_path, dtype):
    rng = np.random.default_rng(0)
    values, flags = rng.integers(0, 9, (5000, 2, 3)), rng.random((5000, 2, 3)) < 0.5
    np.savez(tmp_path / "a.npz", values=values[:10].astype(dtype), divisible=flags[:10])
    np.savez_compressed(tmp_path / "b.npz", values=values[10:].astype(dtype), divisible=flags[10:])
    cell = files_cell(tmp_path, repeats=2)
    assert (instance_limit(cell), cell.divisibility) == (10_000, "given")
    assert [batch.is_plain for batch in generate(cell, 0, 5000)] == [True, True]
    assert (drawn(cell, 10_000) == np.concatenate([values, values])).all()
    assert (drawn(cell, 5000, 7, "divisible") == (flags & (values > 0))[7:]).all()


def test_an_array_gives_what_the_same_values_give_in_a_document(tmp_path):
    values = [[3, 0, 5], [2, 7, 1]]
    np.save(tmp_path / "a.npy", values)
    (tmp_path / "a.json").write_text(json.dumps(values))
    settings = {"divisible": 0.5, "zeros": 0.2, "segments": 2}
    for options in ({"repeats": 9}, {"sample": True}):
        array, document = (
            files_cell(tmp_path / name, settings=settings, **options)
            for name in ("a.npy", "a.json")
        )
        assert instances(array, 9) == instances(document, 9)
    assert read_instance(tmp_path / "a.npy").values == ((3, 0, 5), (2, 7, 1))


@pytest.mark.parametrize("pattern", ["", "*", "**/*"])
def test_arrays_beside_other_instance_files_are_left_out(tmp_path, pattern):
    (tmp_path / "a.json").write_text("[[1, 2], [3, 4]]")
    before = data_digest(files_cell(tmp_path / pattern))
    np.save(tmp_path / "embeddings.npy", np.ones((2, 2)))
    (tmp_path / "cache.NPZ").write_text("no array")
    cell = files_cell(tmp_path / pattern)
    assert (instance_limit(cell), data_digest(cell)) == (1, before)


def test_floats_and_huge_numbers_in_arrays_are_read_exactly(tmp_path):
    np.save(tmp_path / "a.npy", np.array([[[0.1, 2]], [[1e30, 4]]], np.float32))
    np.save(tmp_path / "b.npy", np.array([[2**64 - 1, 1]], np.uint64))
    found = [instance.values[0] for instance in instances(files_cell(tmp_path), 3)]
    assert found == [(Fraction(1, 10), 2), (10**30, 4), (2**64 - 1, 1)]


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"values": [[[1, 2]], [[3, -4]]]}, r"values\[1, 0, 1\]: -4 is negative"),
        ({"values": [[1, np.nan]]}, "not a finite number"),
        ({"values": [1, 2]}, "instance by agent by good"),
        ({"values": np.zeros((0, 2, 2))}, "instance by agent by good"),
        ({"values": [["1"]]}, "integers or floats"),
        ({"values": [[Fraction(1, 2)]]}, "Python objects"),
        ({"values": [[1, 2]], "divisible": [[0.5, 1]]}, "neither 0 nor 1"),
        ({"values": [[1, 2]], "divisible": [[1], [0]]}, "has the shape"),
        ({"values": [[1, 2]], "divisble": [[1, 0]]}, "call it `divisible`"),
        ({"a": [[1]], "b": [[1]]}, "no array `values`"),
    ],
)
def test_a_bad_array_is_refused_with_its_cause(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(InputError, match=f"a.npz: .*{message}"):
        files_cell(tmp_path / "a.npz")


@pytest.mark.parametrize("save", [np.save, np.savez_compressed])
def test_an_array_that_was_cut_short_is_refused(tmp_path, save):
    save(tmp_path / "a", np.ones((50, 2, 2)))
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="not a readable NumPy file"):
        files_cell(path)
