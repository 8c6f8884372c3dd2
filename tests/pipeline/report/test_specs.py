"""Figures and tables that users ask for, against numbers worked out from the rows."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pipeline.cell import Cell
from pipeline.cli.main import main
from pipeline.report import draw_figure, read_statistics
from pipeline.report.aggregation import quantiles
from pipeline.report.figures.canvas import COLUMN, PAGE
from subdiv.errors import InputError
from tests.support.figure_text import drawn_texts, misplaced
from tests.support.made_up_runs import made_up_rows, store_run

pytestmark = pytest.mark.filterwarnings("ignore:.*(left out|Left out|undecided):UserWarning")

CELLS = [
    Cell("pareto", agents, goods, {"shape": shape})
    for agents, goods, shape in itertools.product((2, 3), (4, 8), (1.5, 3.0))
]
OWN = ["greedy(threshold=0.25)", "greedy(threshold=0.75)"]
QUESTION = "exists_complete_efm"


@pytest.fixture(scope="module")
def rows():
    frame = made_up_rows(CELLS, ["mms_half", "round_robin", *OWN, QUESTION], 100)
    frame["seconds"] = np.random.default_rng(0).lognormal(size=len(frame))
    asked = frame.algorithm == QUESTION
    frame.loc[asked & (frame.instance < 30), "status"] = "none_exists"
    frame.loc[asked & (frame.instance >= 80) & (frame.goods == 8), "status"] = "undecided"
    return frame


@pytest.fixture(scope="module")
def run(rows, tmp_path_factory):
    return store_run(tmp_path_factory.mktemp("run"), CELLS, rows, shard_instances=40)


def texts_of(figure):
    texts = drawn_texts(figure)
    assert misplaced(texts, figure) == []
    return {text for text, _ in texts}


def test_a_rate_against_a_setting_is_drawn_as_the_rows_have_it(rows, run):
    figure = draw_figure(run, x="goods", y="efm", panels="agents", where={"shape": 3})
    chosen = rows[rows.parameters.str.contains("3.0") & (rows.algorithm != QUESTION)]
    passed = chosen.groupby(["agents", "algorithm", "goods"]).efm.sum()
    data = figure.data.set_index(passed.index.names)
    assert data["mean"].to_dict() == pytest.approx((passed / 100).to_dict())
    interval = stats.binomtest(passed[3, "mms_half", 8], 100).proportion_ci(method="wilson")
    assert tuple(data.loc[(3, "mms_half", 8), ["low", "high"]]) == pytest.approx(tuple(interval))
    assert list(figure.axes[1].lines[-1].get_ydata()) == pytest.approx(list(passed[3, "mms_half"]))
    assert {"Algorithm 4, ½-MMS", "greedy, threshold = 0.25", "EFM (%)"} <= texts_of(figure)
    assert figure.get_figwidth() == PAGE


@pytest.mark.parametrize("chunk_rows", [10**6, 300])
def test_quantiles_and_worst_are_exact_over_pooled_cells(rows, run, monkeypatch, chunk_rows):
    monkeypatch.setattr("pipeline.report.aggregation.result_files.CHUNK_ROWS", chunk_rows)
    monkeypatch.setattr(quantiles, "STEP", 8)
    where = {"algorithm": "round_robin", "agents": 3}
    figure = draw_figure(
        run, x="distribution.shape", y="nash", statistic=[0.1, "worst"], where=where
    )
    chosen = rows[(rows.algorithm == "round_robin") & (rows.agents == 3)].groupby("parameters").nash
    assert list(figure.data.q10) == pytest.approx(list(chosen.quantile(0.1)))
    assert list(figure.data["min"]) == list(chosen.min())
    intervals = [stats.quantile_test(nash, p=0.1).confidence_interval() for _, nash in chosen]
    np.testing.assert_allclose(figure.data[["q10_low", "q10_high"]], intervals)
    assert "pooled over goods (4, 8)" in figure.caption
    assert figure.get_figwidth() == COLUMN


def test_undecided_rows_are_neither_yes_nor_no(run):
    with pytest.warns(UserWarning, match="80 are undecided"):
        figure = draw_figure(run, x="goods", y=QUESTION)
    found = figure.data[["goods", "yes", "no", "undecided", "mean", "at_least", "at_most"]]
    np.testing.assert_allclose(
        found, [[4, 280, 120, 0, 0.7, 0.7, 0.7], [8, 200, 120, 80, 0.625, 0.5, 0.7]]
    )
    assert figure.data.low[1] < 0.5 < 0.7 < figure.data.high[1]
    assert "Range left by undecided instances" in texts_of(figure)


def test_running_times_count_every_answer_and_the_worst_is_the_longest(rows, run):
    spec = {"statistic": ["mean", "worst"], "log": "y", "where": {"algorithm": QUESTION}}
    figure = draw_figure(run, x="goods", y="seconds", **spec)
    expected = rows[rows.algorithm == QUESTION].groupby("goods").seconds.agg(["mean", "max"])
    np.testing.assert_allclose(figure.data[["mean", "max"]], expected)
    assert [axes.get_yscale() for axes in figure.axes] == ["log", "log"]


def test_a_parameter_joins_variants_into_a_line_and_leaves_the_others_flat(rows, run):
    figure = draw_figure(run, x="threshold", y="nash", labels={"greedy": r"Ours, $\tau$"})
    means = rows.groupby("algorithm").nash.mean()
    ours = figure.data[figure.data.algorithm == "greedy"]
    assert list(ours["algorithm.threshold"]) == [0.25, 0.75]
    assert list(ours["mean"]) == pytest.approx(list(means[OWN]))
    heights = [list(line.get_ydata()) for line in figure.axes[0].lines]
    assert pytest.approx([means["round_robin"]] * 2) in heights
    assert {r"Ours, $\tau$", "Round robin"} <= texts_of(figure)


def test_algorithms_are_never_averaged_together(run):
    figure = draw_figure(run, x="goods", y="nash", lines="agents", where={"algorithm": "greedy"})
    assert list(figure.data.algorithm.unique()) == OWN
    assert len(figure.axes) == 2


def test_points_share_their_other_settings_or_the_caption_warns(tmp_path):
    cells = [
        Cell("uniform", 2, 4),
        Cell("uniform", 2, 6),
        Cell("binary", 2, 6),
        Cell("uniform", 3, 9),
    ]
    rows = made_up_rows(cells, ["round_robin"], 3, nash=1.0)
    rows.loc[rows.distribution == "binary", "nash"] = 3.0
    run, spec = store_run(tmp_path, cells, rows), {"y": "nash", "where": {"agents": 2}}
    matched = draw_figure(run, x="goods", **spec)
    assert (list(matched.data["mean"]), "1 of 3 cells" in matched.caption) == ([1, 1], True)
    with pytest.warns(UserWarning, match="also differ in distribution"):
        assert list(draw_figure(run, x="goods", matched=False, **spec).data["mean"]) == [1, 2]
    with pytest.warns(UserWarning, match="also differ in goods"):
        together = draw_figure(run, x="agents", y="nash", where={"distribution": "uniform"})
    assert list(together.data.agents) == [2, 3]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": "good"}, "Did you mean goods.*distribution.shape.*algorithm.threshold"),
        ({"y": "efx"}, f"Choose from: mms_ratio.*seconds.*proportional.*{QUESTION}"),
        ({"y": "exists_efm_charity"}, "Choose from"),
        ({"line": "agents"}, "Did you mean lines"),
        ({"lines": "goods"}, "goods is used twice"),
        ({"where": {"distribution": "uniform"}}, "Choose from: pareto"),
        ({"where": {"algorithm": "half"}}, "Choose from: mms_half"),
        ({"where": {"algorithm": "mms_half", "threshold": 0.25}}, "nothing in this run"),
        ({"where": ["agents"]}, "must be a mapping"),
        ({"statistic": "worst"}, "efm is a rate"),
        ({"y": "nash", "statistic": 5}, "Choose from: mean, worst"),
        ({"labels": {"mms_halve": "A"}}, "Did you mean mms_half"),
        ({"labels": {"mms_half": r"$\input{x}$"}}, "cannot set the mathematics"),
        ({"x": "divisible", "log": "x"}, "needs positive numbers"),
        ({"width": 3}, "Choose from: column, page"),
        ({"x": None}, "x is missing"),
    ],
)
def test_a_wrong_spec_is_refused_with_the_choices(run, change, message):
    with pytest.raises(InputError, match=message):
        draw_figure(run, **{"x": "goods", "y": "efm"} | change)


@pytest.mark.usefixtures("no_standard_figures", "no_rendering")
def test_a_file_gives_figures_and_a_compact_table_of_a_narrowed_report(rows, run, tmp_path):
    (tmp_path / "figures.yaml").write_text(
        "labels: {round_robin: R & R}\n"
        "figures:\n"
        "  efm-by-goods: {x: goods, y: efm, lines: algorithm}\n"
        "  main: {kind: table, y: nash, statistic: [mean, worst], columns: goods}\n"
    )
    options = ["--figures", tmp_path / "figures.yaml", "--output", tmp_path / "out"]
    options += ["--where", f"algorithm=round_robin,{OWN[0]}", "--where", "agents=3..5"]
    assert main(["report", str(run), *map(str, options)]) == 0
    names = sorted(path.name for path in (tmp_path / "out/figures").iterdir())
    assert names == [f"efm-by-goods.{ending}" for ending in ("csv", "pdf", "png")]
    summary = pd.read_csv(tmp_path / "out/tables/summary.csv")
    assert (set(summary.algorithm), set(summary.agents)) == ({"round_robin", OWN[0]}, {3})
    nash = rows[(rows.algorithm == "round_robin") & (rows.agents == 3)].groupby("goods").nash
    numbers = " & ".join(f"{value:.3f}" for value in (*nash.mean(), *nash.min()))
    latex = (tmp_path / "out/tables/main.tex").read_text().splitlines()
    assert rf"R \& R & {numbers} \\" in latex
    assert len(latex) < 15


def test_narrowing_changes_no_number(run):
    where = {"algorithm": ["mms_half", "greedy"], "goods": 8}
    whole, narrow = read_statistics(run).measures, read_statistics(run, where=where).measures
    kept = whole[whole.algorithm.isin(["mms_half", *OWN]) & (whole.goods == 8)]
    pd.testing.assert_frame_equal(kept.reset_index(drop=True), narrow)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "cannot read"),
        ("a: {x: goods, y: efm}", "needs the key figures"),
        ("figures: {a: {x: goods", "figures.yaml: while parsing"),
        ("figures: {../a: {x: goods, y: efm}}", "cannot name a file"),
        ("figures: {a: null, a: null}", "a is given twice"),
        ("figures: {a: {kind: map, mark: gone.csv}}", "there is no file or run"),
        ("figures: {a: {x: good, y: efm}}", "figures.a: unknown setting"),
    ],
)
def test_a_bad_file_is_refused_before_anything_is_written(run, tmp_path, capsys, content, message):
    if content:
        (tmp_path / "figures.yaml").write_text(content)
    options = ["--figures", tmp_path / "figures.yaml", "--output", tmp_path / "out"]
    assert main(["report", str(run), *map(str, options)]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
