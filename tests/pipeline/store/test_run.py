"""`format_1/` is a run as subdiv 0.1 wrote it. Never regenerate it: it must keep opening."""

import json
import shutil
from pathlib import Path

import pytest

from pipeline.cli.main import main
from pipeline.plugins import Plugins
from pipeline.store import open_run
from pipeline.store.schema import FORMAT_VERSION
from subdiv.errors import InputError
from subdiv.formats import read_instance
from tests.support.sweeps import rows

STORED = Path(__file__).with_name("format_1")


@pytest.mark.parametrize("address", [STORED, STORED.as_uri()], ids=["path", "URI"])
def test_a_format_1_run_opens(address):
    run = open_run(address)
    assert [(key == cell.id, cell.divisible) for key, cell in run.cells.items()] == [
        (True, 0),
        (True, 0.5),
    ]
    assert {(p.instances, p.algorithms) for p in run.planned.values()} == {
        (2, ("mms_half", "greedy"))
    }
    assert len(run.result_files()) == len(run.instance_files()) == 1
    assert run.files_with(next(iter(run.cells)), 1) == run.result_files()
    assert not run.files_with(next(iter(run.cells)), 2)
    assert not run.damaged_files()
    assert run.config["goods"] == 3
    assert "numpy" in run.versions
    assert str(Plugins.from_dict(run.manifest.plugins).algorithms["greedy"].guarantee) == "1/2-MMS"


def test_a_format_1_run_gives_its_status_rows_and_findings(capsys):
    assert main(["status", str(STORED), "--cells"]) == 1
    output = capsys.readouterr().out
    assert "8 of 8 rows (100%), 2 of 2 cells complete" in output
    assert "4 violations" in output
    assert "greedy violates its guarantee on instance 0" in output
    assert [len(rows(STORED, table)) for table in ("results", "instances", "allocations")] == [
        8,
        4,
        8,
    ]
    assert [len(read_instance(file).goods) for file in STORED.glob("findings/*")] == [3] * 4


@pytest.mark.parametrize(
    ("manifest", "message"),
    [
        (json.dumps({"format_version": FORMAT_VERSION + 1}), "Upgrade subdiv"),
        ('{"format_version": 1, "cel', "is damaged"),
        ("[]", "is damaged"),
        (None, "has no manifest.json"),
    ],
)
def test_a_newer_or_broken_run_is_refused(tmp_path, manifest, message, capsys):
    run = shutil.copytree(STORED, tmp_path / "run")
    (run / "manifest.json").unlink()
    if manifest:
        (run / "manifest.json").write_text(manifest)
    with pytest.raises(InputError, match=message):
        open_run(run)
    assert main(["sweep", "workers=0", f"output={run}"]) == 2
    assert message in capsys.readouterr().err


def test_a_notion_that_format_1_did_not_count_gets_no_rate(capsys):
    main(["status", str(STORED)])
    titles, first = (line.split() for line in capsys.readouterr().out.splitlines()[3:5])
    assert (titles[-2], first[0], first[-2]) == ("proportional", "mms_half", "?")
