"""Runs over tables that the release which wrote them read otherwise."""

import json
import re
import signal
from pathlib import Path

import pytest

from pipeline.cell import Cell
from pipeline.generate import files, prepare
from subdiv.errors import InputError
from subdiv.formats import load_instance
from tests.support.commands import subdiv_command
from tests.support.sweeps import assert_same_rows, refusal, rows, sweep

#: Each table, with the options that stand for how an earlier release read it.
TABLES = {
    "a.json": ("[[1, 2], [3, 9]]", {}),
    "ids, old.csv": ("agent,Student ID,x\nAda,71,3\nBen,29,40", {"keep": "Student ID"}),
    "lots.csv": (",Well,Pump\nLot 1,50,30\nLot 2,20,45", {"orientation": "goods-down"}),
    "media.csv": ("agent,Sofa,Desk,Media cabinet\nAda,3,1,2\nBen,4,2,3", {"skip_columns": 4}),
    # With only its column of totals kept, the first would give the instance of the second.
    "n.csv": ("Name,x,y,Summe\nAda,5,3,8\nBen,2,4,6\nGesamt,7,7,14", {"keep": "Summe,Gesamt"}),
    "o.csv": ("agent,x,y,z\nAda,5,3,8\nBen,2,4,6", {}),
    "plain.csv": ("agent,x,y\nAda,5,3\nBen,2,7", {}),
}


@pytest.fixture
def data(tmp_path):
    (folder := tmp_path / "data").mkdir()
    for name, (text, _) in TABLES.items():
        (folder / name).write_text(text)
    return folder


@pytest.fixture
def sweep_earlier(monkeypatch):
    def load(name, **options):
        earlier = TABLES.get(Path(name).name, (None, {"keep": "entitlement"}))[1]
        return load_instance(name, **options, **earlier)

    def sweep_earlier(run, *words, has_digest=True):
        with monkeypatch.context() as patch:
            patch.setattr(files, "load_instance", load)
            files._read_groups.cache_clear()
            assert sweep(run, *words) == 0
        files._read_groups.cache_clear()
        manifest = json.loads((run / "manifest.json").read_text())
        record = manifest["code"]["distribution files"]
        kept = {key: text for key, text in record.items() if has_digest or key == "version"}
        manifest["code"]["distribution files"] = kept | {"code": "earlier"}
        (run / "manifest.json").write_text(json.dumps(manifest))

    return sweep_earlier


def named_option(message):
    return re.search("'(distribution.read_as=.*?)'", message)[1]


@pytest.mark.parametrize(
    ("mode", "has_digest"),
    [
        (("distribution.repeats=9",), True),
        (("distribution.sample=true", "agents=2", "goods=2"), False),
    ],
)
def test_a_run_resumes_under_the_option_that_it_names(
    data, tmp_path, capsys, sweep_earlier, mode, has_digest
):
    run, words = tmp_path / "run", ("distribution=files", f"distribution.path={data}", *mode)
    sweep_earlier(run, *words, "instances=30", has_digest=has_digest)
    sweep_earlier(tmp_path / "whole", *words, "instances=40")
    option = named_option(refusal(run, capsys, *words, "instances=40"))
    assert "plain" not in option
    wrong = 'distribution.read_as=["lots.csv?orientation=goods-down"]'
    assert named_option(refusal(run, capsys, *words, wrong)) == option
    assert sweep(run, *words, "instances=40", option) == 0
    assert_same_rows(run, tmp_path / "whole")
    assert subdiv_command("replay", run, "--cell", rows(run).cell[0], "--instance", 2).code == 0
    assert named_option(refusal(run, capsys, *words, "instances=41")) == option


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("lot.csv?keep=x", "lots.csv"),
        ("lots.csv", "OPTION=VALUE"),
        ("lots.csv?skip_column=2", "skip_columns"),
        ("lots.csv?skip_columns=9", "no column '9'"),
    ],
)
def test_a_faulty_entry_is_refused(data, entry, cause):
    with pytest.raises(InputError, match=cause):
        prepare(Cell("files", 2, 2, {"path": str(data), "read_as": [entry]}))


def test_a_file_that_is_now_refused_names_the_option_too(tmp_path, capsys, sweep_earlier):
    (data := tmp_path / "heirs.csv").write_text("agent,entitlement,x\nAda,2,3\nBen,1,4")
    run, words = tmp_path / "run", ("distribution=files", f"distribution.path={data}")
    sweep_earlier(run, *words, has_digest=False)
    assert sweep(run, *words) == 2
    assert sweep(run, *words, named_option(capsys.readouterr().err)) == 0
    assert "Nothing is left" in capsys.readouterr().out


TURNED = 'distribution.read_as=["plain.csv?orientation=goods-down"]'


def test_an_unfinished_shard_is_not_repeated_under_its_old_reading(data, tmp_path, monkeypatch):
    words = ("distribution=files", f"distribution.path={data}/plain.csv", "seed=0,1,2")
    words += ("distribution.repeats=3",)
    run, fresh = tmp_path / "run", tmp_path / "fresh"
    with monkeypatch.context() as patch:
        patch.setattr(
            "pipeline.driver.loop.run_task", lambda task: signal.raise_signal(signal.SIGINT)
        )
        assert sweep(run, *words) == 130
    assert sweep(run, *words, TURNED) == sweep(fresh, *words, TURNED) == 0
    assert_same_rows(run, fresh)


def test_a_replacement_reads_the_files_of_its_owed_rows_as_the_sweep_does(data, tmp_path):
    words = ("distribution=files", f"distribution.path={data}/plain.csv", "algorithms=mms_half")
    words += ("distribution.repeats=3",)
    run, fresh = tmp_path / "run", tmp_path / "fresh"
    sweep(run, *words)
    assert sweep(run, *words, TURNED, "instances=1", "replace=mms_half") == 0
    sweep(fresh, *words, TURNED)
    assert_same_rows(run, fresh)
