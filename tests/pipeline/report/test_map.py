"""The map of instances, and figures that an experiment asks for, on real sweeps."""

import numpy as np
import pandas as pd
import pytest

import pipeline
import subdiv
from pipeline.cell import Cell
from pipeline.cli.main import main
from pipeline.generate import generate
from pipeline.report import draw_figure, write_report
from pipeline.report.figures.map_sample import singular_values
from pipeline.store import open_run
from subdiv.errors import InputError
from tests.support.figure_text import drawn_texts, misplaced
from tests.support.made_up_runs import made_up_rows, store_run

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

EXPERIMENT = """
distribution: [uniform, dirichlet]
agents: 3
goods: 5
instances: 40
algorithms: [round_robin]
labels: {round_robin: Turns}
figures:
  by_kind: {x: distribution, y: mms_ratio}
  larger: {x: goods, y: efm, where: {agents: 9}}
"""


def sweep(output, *overrides):
    return main(["sweep", *overrides, "workers=0", f"output={output}"])


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("map")
    (folder / "mine.yaml").write_text(EXPERIMENT)
    assert sweep(folder / "run", f"experiment={folder}/mine.yaml", "save_instances=true") == 0
    return folder / "run"


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([[1] * 4, [9] * 4], [0.5**0.5, 0]),
        ([[0] * 4, [9] * 4], [0.5**0.5, 0]),
        ([[5, 0, 0], [1, 0, 0], [2, 0, 0]], [3**0.5, 0]),
        ([[10**400, 0], [0, 1]], [1, 1]),
    ],
)
def test_the_corners_of_the_map(values, expected):
    assert singular_values(np.array(values)) == pytest.approx(expected, abs=1e-6)


def test_points_have_their_instances_places_and_their_rows_results(run, monkeypatch):
    spec = {"kind": "map", "colour": "mms_ratio", "sample": 20}
    with monkeypatch.context() as patch:
        patch.delattr("pipeline.report.figures.map_sample.generate")
        saved = draw_figure(run, **spec).data
    assert saved.distribution.value_counts().to_dict() == {"uniform": 10, "dirichlet": 10}
    ratios = pd.read_parquet(run / "results").set_index(["cell", "instance"]).mms_ratio
    for point in saved.itertuples():
        (batch,) = generate(open_run(run).cells[point.cell], point.instance, point.instance + 1)
        table = batch.values[0] / batch.values[0].sum(axis=1, keepdims=True)
        expected = np.linalg.eigvalsh(table @ table.T)[:0:-1] ** 0.5
        assert (point.sigma_1, point.sigma_2) == pytest.approx(expected, abs=1e-6)
        assert point.mms_ratio == ratios[point.cell, point.instance]
    monkeypatch.setattr("pipeline.store.Run.instance_files", lambda run: [])
    pd.testing.assert_frame_equal(draw_figure(run, **spec).data, saved)
    assert not draw_figure(run, **spec, seed=1).data.equals(saved)


def test_files_and_other_runs_are_marked_unless_the_files_changed(run, tmp_path):
    estate = tmp_path / "estate.json"
    subdiv.write_instance(subdiv.Instance(np.eye(3, 5, dtype=int)), estate)
    files = ["distribution=files", f"distribution.path={estate}", "algorithms=[round_robin]"]
    assert sweep(tmp_path / "real", *files, "divisible=0") == 0
    figure = draw_figure(tmp_path / "real", kind="map", mark=[run, estate])
    assert figure.data["mark"].value_counts().to_dict() == {"run": 80, "files": 1, "estate.json": 1}
    assert list(figure.data.query("mark != 'run'").sigma_2) == [1, 1]
    texts = drawn_texts(figure)
    assert {"Real", "run", "estate.json"} <= {text for text, _ in texts}
    assert misplaced(texts, figure) == []
    subdiv.write_instance(subdiv.Instance(np.ones((3, 5), int)), estate)
    with pytest.raises(InputError, match="changed since the sweep"):
        draw_figure(tmp_path / "real", "map")


def test_a_partial_run_whose_sample_has_no_rows_says_so(tmp_path):
    cell = Cell("uniform", 3, 5)
    rows = made_up_rows([cell], ["round_robin"], 2)
    store_run(tmp_path, [cell], rows, planned={cell.id: {"round_robin": 100_000}})
    with pytest.raises(InputError, match="no sampled instance has a row yet"):
        draw_figure(tmp_path, kind="map", colour="mms_ratio", sample=5)


@pytest.mark.usefixtures("no_standard_figures", "no_standard_tables", "no_rendering")
def test_an_experiments_figures_reach_the_report(run):
    report = write_report(run)
    assert "figures/by_kind.pdf" in report.files
    assert "Choose from: 3" in report.skipped["larger"]
    assert "Turns" in [
        text for text, _ in drawn_texts(pipeline.open_run(run).figure("by_kind", y="nash"))
    ]


def test_a_slip_in_an_experiments_figure_stops_the_sweep(tmp_path, capsys):
    (tmp_path / "mine.yaml").write_text(EXPERIMENT.replace("y: efm, where: {agents: 9}", "y: emf"))
    assert sweep(tmp_path / "run", f"experiment={tmp_path}/mine.yaml") == 2
    assert "figures.larger: unknown result: 'emf'" in capsys.readouterr().err
    assert not (tmp_path / "run").exists()
