"""Runs that people have moved, edited or put in awkward places."""

import json
import shlex
import shutil

import pytest

from pipeline.store import open_run
from tests.support.commands import subdiv_command
from tests.support.sweeps import assert_same_rows, rows, sweep


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original") / "run"
    assert sweep(folder, "instances=50", "agents=2", "zeros=0,0.5") == 0
    return folder


@pytest.fixture
def run(original, tmp_path):
    return shutil.copytree(original, tmp_path / "a copy é")


def resume(run):
    """Do as `status` advises."""
    advice = subdiv_command("status", run).out.partition(", or: subdiv ")[2].splitlines()[0]
    return subdiv_command(*shlex.split(advice))


def test_the_config_of_a_copied_run_resumes_the_copy(run, original):
    shutil.rmtree(run / "results")
    assert resume(run).code == 0
    assert_same_rows(run, original)


def test_shards_copied_into_a_subfolder_do_not_double_rows_unnoticed(run, original):
    shutil.copytree(original / "results", run / "results/backup")
    shutil.copytree(original / "results", run / "results/_unread")
    status = subdiv_command("status", run)
    assert (status.code, "_unread" in status.out) == (1, False)
    assert "repeats rows of another file" in status.out
    assert resume(run).code == 0
    assert_same_rows(run, original)


@pytest.mark.parametrize("text", ["[1]", '{"a": 1}', "{"])
def test_garbled_state_stops_nothing(run, original, text, monkeypatch):
    monkeypatch.setattr("pipeline.store.lease.PATIENCE_SECONDS", 0.1)  # for the unreadable lease
    shutil.rmtree(run / "results")
    for name in ("pending/x.json", "leases/x.json", "first_failure.json"):
        (run / "state" / name).parent.mkdir(parents=True, exist_ok=True)
        (run / "state" / name).write_text(text)
    assert resume(run).code == 0
    assert_same_rows(run, original)


def test_a_manifest_with_an_edited_cell_is_refused(run):
    manifest = json.loads((run / "manifest.json").read_text())
    next(iter(manifest["cells"].values()))["agents"] = 6
    (run / "manifest.json").write_text(json.dumps(manifest))
    code, _, err = subdiv_command("status", run)
    assert (code, "manifest.json is damaged" in err) == (2, True)


def test_replay_names_a_file_with_damaged_pages(run):
    cell = rows(run).cell[0]
    for file in run.glob("results/*.parquet"):
        with file.open("r+b") as stream:
            stream.seek(4)
            stream.write(b"\xff" * 200)
    code, _, err = subdiv_command("replay", run, "--cell", cell, "--instance", 0)
    assert (code, f"error: {run}/results/part-" in err) == (1, True)
    assert f"subdiv status '{run}' --verify" in err


def test_cells_with_like_ids_are_listed_with_what_tells_them_apart(run):
    replay = subdiv_command("replay", run, "--instance", 0).err
    for listing in (replay, subdiv_command("status", run, "--cells").out):
        assert "zeros=0.0" in listing
        assert "zeros=0.5" in listing
        assert "seed=" not in listing


def test_the_report_and_status_own_up_to_earlier_sweeps(run, monkeypatch):
    monkeypatch.setattr("pipeline.report.writing.draw_figures", lambda evidence: [])
    shutil.rmtree(run / "results")
    assert "earlier ones" not in subdiv_command("status", run).out
    resume(run)
    assert open_run(run).earlier_configs() == []
    assert sweep(run, "instances=2", "agents=4", "zeros=0,0.5") == 0
    assert subdiv_command("report", run).code == 0
    page = (run / "report/report.html").read_text()
    assert ("agents: 2" in page, "agents: 4" in page) == (True, True)
    shutil.rmtree(run / "results")
    assert "earlier ones" in subdiv_command("status", run).out


def test_naming_the_results_folder_points_at_the_run(run):
    assert subdiv_command("status", run / "results").err.endswith(f"name {run}\n")


@pytest.fixture
def files_sweep(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "estate.json").write_text('{"values": [[1, 2], [3, 4]]}')
    words = ("distribution=files", "divisible=0", "algorithms=mms_half", "workers=0")
    return lambda *more: subdiv_command("sweep", *words, "save_instances=true", *more)


@pytest.mark.parametrize("path", [".", "*", "**", "**/*.json"])
def test_a_run_below_the_data_folder_is_not_read_as_data(files_sweep, path):
    assert files_sweep(f"distribution.path={path}").code == 0
    assert "Nothing is left to compute" in files_sweep(f"distribution.path={path}").out
    assert len(rows("outputs/default")) == 1
    assert files_sweep("distribution.path=outputs/*", "output=again").code == 0


def test_a_run_may_not_be_written_into_its_own_data(files_sweep, tmp_path):
    code, _, err = files_sweep("distribution.path=.", "output=.")
    assert (code, "holds the data of this sweep" in err) == (2, True)
    assert [file.name for file in tmp_path.iterdir()] == ["estate.json"]


def test_a_stray_file_among_the_data_is_named_with_a_way_on(files_sweep, tmp_path):
    (tmp_path / "study.yaml").write_text("agents: 3")
    code, _, err = files_sweep("distribution.path=.")
    assert (code, "study.yaml" in err, "give a glob" in err) == (2, True, True)


def test_data_is_found_beside_its_experiment_and_the_run_resumes_from_anywhere(
    tmp_path, monkeypatch
):
    (tmp_path / "study").mkdir()
    (tmp_path / "study/estate.json").write_text('{"values": [[1, 2], [3, 4]]}')
    (tmp_path / "study/a.yaml").write_text("distribution: {name: files, path: '*.json'}")
    monkeypatch.chdir(tmp_path)
    assert subdiv_command("sweep", "experiment=study/a.yaml", "workers=0").code == 0
    monkeypatch.chdir(tmp_path / "outputs")
    assert "Nothing is left" in subdiv_command("sweep", "experiment=a/config.yaml").out
