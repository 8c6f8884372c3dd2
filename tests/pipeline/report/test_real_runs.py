import shlex
import urllib.request

import pandas as pd
import pytest

from pipeline.cell import Cell
from pipeline.cli.main import main
from pipeline.report import read_statistics, write_report
from pipeline.store.location import Location
from tests.support.isolation import isolated
from tests.support.made_up_runs import made_up_rows, store_run


def test_the_paper_experiment_gives_every_figure(tmp_path, no_rendering, capsys):
    smaller = ["distribution=uniform", "agents=2", "goods=4,5", "divisible=0,0.25", "instances=3"]
    assert main(["sweep", "experiment=paper", *smaller, "workers=0", f"output={tmp_path}"]) == 0
    report = write_report(tmp_path)
    assert (report.skipped, report.notes) == ({}, ())

    rows = pd.read_parquet(tmp_path / "results")
    means = report.statistics.summary.set_index(["cell", "algorithm"])["mean"].to_dict()
    assert means == pytest.approx(rows.groupby(["cell", "algorithm"]).mms_ratio.mean().to_dict())
    assert "mms_polished" in set(report.statistics.gaps.algorithm)
    capsys.readouterr()
    assert main(shlex.split(report.statistics.worst.replay[0])[1:]) == 0
    assert report.statistics.worst.cell[0] in capsys.readouterr().out


def test_the_price_experiment_gives_its_figures(tmp_path, no_rendering):
    smaller = ["agents=2", "divisibility=conflicting", "instances=3", "workers=0"]
    assert main(["sweep", "experiment=price_of_fairness", *smaller, f"output={tmp_path}"]) == 0
    report = write_report(tmp_path)
    assert {"figures/mms_exists.pdf", "tables/prices.tex"} < set(report.files)
    rows = pd.read_parquet(tmp_path / "results")
    drawn = pd.read_csv(tmp_path / "report/figures/price.csv").set_index(["algorithm", "divisible"])
    means = rows.groupby(["algorithm", "divisible"])["value"].mean()
    assert drawn["mean"].to_dict() == pytest.approx(means.to_dict())


@isolated
def test_a_run_on_an_object_store_gets_its_report_there(tmp_path, monkeypatch):
    from moto.server import ThreadedMotoServer

    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setattr("pipeline.report.writing.draw_figures", lambda request: [])
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = "{}:{}".format(*server.get_host_and_port())
    urllib.request.urlopen(urllib.request.Request(f"http://{endpoint}/runs", method="PUT")).close()
    uri = f"s3://key:hunter2@runs/demo?endpoint_override={endpoint}&scheme=http&region=us-east-1"

    cells = [Cell("uniform", 3, 6)]
    rows = made_up_rows(cells, ["mms_half", "round_robin"], 20)
    report = write_report(store_run(uri, cells, rows, shard_instances=8))
    on_disk = read_statistics(store_run(tmp_path, cells, rows))
    pd.testing.assert_frame_equal(report.statistics.summary, on_disk.summary, check_exact=True)
    page = Location(uri).read("report/report.html").decode()
    assert "s3://runs/demo" in page
    assert "hunter2" not in page + report.page
    server.stop()
