import csv
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import pandas as pd
import pytest

from pipeline.cell import Cell
from pipeline.cli.main import main
from pipeline.plugins import Plugin, Plugins
from pipeline.plugins.sources import SourceFiles
from pipeline.report import read_statistics, write_report
from pipeline.store.location import Location
from pipeline.store.manifest import read_manifest, write_manifest
from subdiv.text.escaping import to_latex
from subdiv.text.numbers import per_hundred
from tests.support.made_up_runs import made_up_rows, store_run

CELLS = [Cell("<i>my_data", 3, 6, {"path": "=a&b#1"})]
NAMES = ["=cmd|<b>_$%", "[\\input{x}]~^é李"]
METRIC = '@"top" -- 5%'


def contents(folder):
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@pytest.fixture(scope="module")
def rows():
    frame = made_up_rows(CELLS, ["mms_half", *NAMES], 30, **{METRIC: 2.0})
    frame.loc[40, ["status", "message"]] = ["error", "-1 </td><script>alert(1)</script>\n\x1b[31m"]
    return frame


@pytest.fixture(scope="module")
def run(rows, tmp_path_factory):
    folder = store_run(tmp_path_factory.mktemp("run"), CELLS, rows)
    write_report(folder)
    return folder


def test_other_shards_process_and_matplotlibrc_give_the_same_bytes(run, rows, tmp_path):
    shutil.rmtree(run / "results")
    store_run(run, CELLS, rows.iloc[::-1], shard_instances=7)
    (tmp_path / "matplotlibrc").write_text("font.size: 30\npdf.fonttype: 3\nsavefig.bbox: tight\n")
    command = [sys.executable, "-m", "pipeline.cli.main", "report", run, "--output", tmp_path / "b"]
    changes = {"PYTHONHASHSEED": "7", "MATPLOTLIBRC": str(tmp_path), "TZ": "Asia/Tokyo"}
    done = subprocess.run(command, env=os.environ | changes, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "Rows that failed: 1." in done.stdout
    assert "Skipped the figure hardness: " in done.stdout
    assert contents(tmp_path / "b") == contents(run / "report")


def test_each_figure_has_embedded_fonts_and_its_data(run):
    pdfs = list((run / "report" / "figures").glob("*.pdf"))
    assert len(pdfs) == 4
    for pdf in pdfs:
        assert b"/FontFile2" in pdf.read_bytes()
        assert b"/Type3" not in pdf.read_bytes()
        assert pdf.with_suffix(".png").exists()
        assert len(pd.read_csv(pdf.with_suffix(".csv")))


def test_the_page_needs_no_other_file_and_shows_names_as_text(run):
    page = (run / "report" / "report.html").read_text(encoding="utf-8")
    assert {link[:5] for link in re.findall(r'(?:src|href)="([^"#]+)', page)} == {"data:"}
    assert "=cmd|&lt;b&gt;_$%" in page
    assert not re.search("<b>|<i>|<script>alert", page)
    assert "experiment: made_up" in page
    assert "1.2.3" in page


def test_no_text_in_a_csv_file_starts_a_formula(run):
    entries = set()
    for path in (run / "report").rglob("*.csv"):
        with path.open(encoding="utf-8", newline="") as file:
            entries.update(entry for row in csv.reader(file) for entry in row)
    assert {"'" + NAMES[0], "'" + METRIC} <= entries
    assert all(re.fullmatch(r"-[\d.e-]+", e) for e in entries if e.startswith(tuple("=+-@")))


def test_names_are_escaped_for_latex():
    assert to_latex("<b>_$%&") == r"\textless{}b\textgreater{}\_\$\%\&"
    assert to_latex("[é李") == r"{[}\'{e}\textless{}U+674E\textgreater{}"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_tables_compile(run, tmp_path):
    command = ["pdflatex", "-halt-on-error", f"-output-directory={tmp_path}", "all.tex"]
    done = subprocess.run(
        command, cwd=run / "report" / "tables", stdin=subprocess.DEVNULL, capture_output=True
    )
    assert done.returncode == 0, done.stdout


def test_rates_read_as_never_or_always_only_if_they_are():
    shares = (0, 1e-7, 0.5, 0.99999, 1)
    assert [per_hundred(share) for share in shares] == ["0", "<0.1", "50.0", ">99.9", "100"]


def test_an_empty_run_is_reported_and_only_stale_files_go(run, rows, tmp_path):
    store_run(tmp_path, CELLS, rows.iloc[:0], planned={CELLS[0].id: {"mms_half": 30}})
    shutil.copytree(run / "report", tmp_path / "report")
    (tmp_path / "report" / "figures" / "mine.pdf").write_text("keep")
    report = write_report(tmp_path)
    assert "0 of 30 planned rows" in report.notes[0]
    assert set(report.skipped.values()) == {"the run has no rows yet"}
    assert [path.name for path in (tmp_path / "report" / "figures").iterdir()] == ["mine.pdf"]


@pytest.mark.usefixtures("no_standard_figures", "no_standard_tables")
def test_what_the_caller_asked_for_outlives_later_reports_until_it_is_dropped(run, tmp_path):
    asked = {"mine": {"x": "goods", "y": "efm"}, "main": {"kind": "table", "y": "efm"}}
    write_report(run, tmp_path, figures=asked)
    mine = {
        name: data for name, data in contents(tmp_path).items() if re.search("/m(ine|ain)", name)
    }
    assert len(mine) == 5
    for _ in range(2):
        assert "not drawn again: main, mine." in write_report(run, tmp_path).notes[-1]
        assert mine.items() <= contents(tmp_path).items()
    write_report(run, tmp_path, figures={"mine": None})
    assert mine.keys() & contents(tmp_path).keys() == {"tables/main.csv", "tables/main.tex"}


def test_tables_put_the_default_variant_where_figures_do(tmp_path):
    ids = ["greedy(threshold=0.25)", "greedy", "greedy(threshold=0.75)"]
    location = Location(store_run(tmp_path, CELLS, made_up_rows(CELLS, ids, 3)))
    plugin = Plugin("greedy", SourceFiles("", "a.py", {}), "f", parameters={"threshold": 0.5})
    plugins = Plugins({"greedy": plugin}).to_dict()
    write_manifest(location, replace(read_manifest(location), plugins=plugins))
    statistics = read_statistics(tmp_path)
    assert list(statistics.overview["algorithm"]) == list(statistics.summary["algorithm"]) == ids


def test_a_token_that_an_older_release_stored_reaches_no_file(tmp_path, no_standard_figures):
    paths = [f"abfs://box/{name}?sig=hunter2&sp=r" for name in "ab"]
    cells = [Cell("files", 3, 6, {"path": path}) for path in paths]
    rows = made_up_rows(cells, ["mms_half"], 3)
    rows.loc[0, ["status", "message"]] = ["error", f"cannot read {paths[0]}"]
    manifest = store_run(tmp_path, cells, rows) / "manifest.json"
    manifest.write_text(manifest.read_text().replace("made_up", paths[0]))
    write_report(tmp_path)
    written = b"".join(contents(tmp_path / "report").values())
    assert b"abfs://box/b?sp=r" in written
    assert b"hunter2" not in written


def test_bad_folders_get_a_plain_error(run, tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["report", str(tmp_path / "none")]) == 2
    assert main(["report", str(run), "--output", str(tmp_path / "file")]) == 2
    assert main(["report", str(run), "--output", str(tmp_path / "file" / "inside")]) == 1
    missing, file, inside_a_file = capsys.readouterr().err.splitlines()
    assert "does not exist" in missing
    assert "is a file" in file
    assert "--output" in inside_a_file


@pytest.mark.usefixtures("no_standard_figures")
def test_long_tables_say_where_they_stop_and_the_csv_file_goes_on(run, tmp_path, monkeypatch):
    for limit in (
        "standard.MOST_LATEX_ROWS",
        "standard.MOST_PAGE_ROWS",
        "files._CSV_LINES_AT_ONCE",
    ):
        monkeypatch.setattr(f"pipeline.report.tables.{limit}", 2)
    write_report(run, tmp_path)
    files, uncut = contents(tmp_path), contents(run / "report")
    assert b"16 more rows are in measures.csv" in files["tables/measures.tex"]
    assert b"Only the first 2 rows are shown" in files["report.html"]
    assert files["tables/measures.csv"] == uncut["tables/measures.csv"]
