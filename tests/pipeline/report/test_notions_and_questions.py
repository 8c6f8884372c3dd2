from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import subdiv
from pipeline import run_sweep
from pipeline.cell import Cell
from pipeline.cli.main import main
from pipeline.report import draw_figure, read_statistics, write_report
from subdiv.errors import InputError
from tests.support.figure_text import drawn_texts, misplaced
from tests.support.made_up_runs import made_up_rows, store_run

CELLS = [Cell("uniform", 2, 4), Cell("uniform", 2, 6)]
#: For each notion, how many of the 20 instances of a cell meet it.
MET = {"efx(alpha=1/2)": 18, "efx(alpha=9/10)": 10, "efx": 5, "cap(goods=[0,1])": 2, "mms": 8}
PRICE, COUNT = "price(utilitarian,of=[mms])", "count(ef)"
NEARLY, EXACTLY = "exists(efx(alpha=9/10),pareto_optimal)", "exists(efx,pareto_optimal)"
WEIGHTED = "weighted_picking(weights=[1/2,1])"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    algorithms = ["round_robin", WEIGHTED, PRICE, COUNT, NEARLY, EXACTLY]
    rows = made_up_rows(CELLS, algorithms, 20, pareto_exact=None, value=np.nan)
    index = rows["instance"]
    rows = rows.assign(**{notion: (index < met).astype(object) for notion, met in MET.items()})

    def put(algorithm, where, **columns):
        rows.loc[(rows["algorithm"] == algorithm) & where, list(columns)] = list(columns.values())

    put("round_robin", index >= 16, mms=None)
    put("round_robin", index < 10, pareto_optimal=True, pareto_exact=True)
    put("round_robin", index < 3, pareto_exact=False)
    put(PRICE, index < 10, value=1)
    put(PRICE, index.between(10, 13), value=4.5, branch="z3_not_attained")
    put(PRICE, index.between(15, 16), status="none_exists")  # and instance 14 has no limit
    put(PRICE, index > 16, status="undecided")
    put(COUNT, index < 5, value=12)
    put(COUNT, index >= 5, value=0, status="none_exists")
    for question, yes in (NEARLY, 15), (EXACTLY, 4):
        put(question, index < yes, value=0)
        put(question, index >= yes, status="none_exists")
    return store_run(tmp_path_factory.mktemp("run"), CELLS, rows, 7, notions=list(MET))


@pytest.fixture(scope="module")
def report(run, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pipeline.report.contents.standard_figures", lambda run: [])
        folder = tmp_path_factory.mktemp("report")
        return write_report(run, folder, labels={"efx(alpha = 0.5)": "Half"})


def test_each_notion_has_a_rate_among_the_verdicts_that_are_not_open(report):
    statistics = report.statistics
    expected = {notion: met / 20 for notion, met in MET.items()} | {"mms": 8 / 16}
    for frame in (statistics.rates, statistics.overview):
        assert frame[frame.algorithm == "round_robin"].iloc[0][list(MET)].to_dict() == expected
    assert set(statistics.overview.algorithm) == {"round_robin", WEIGHTED}
    assert set(statistics.measures.query("measure == 'value'").algorithm) == {
        PRICE,
        COUNT,
        NEARLY,
        EXACTLY,
    }


def test_the_values_of_questions_account_for_every_row(run):
    statistics = read_statistics(run, where={"goods": 4})
    questions = statistics.questions.set_index("algorithm")
    columns = ["yes", "no", "undecided", "value_count", "unlimited", "not_attained", "value_mean"]
    assert questions.loc[PRICE, columns].tolist() == [15, 2, 3, 14, 1, 4, 2]
    assert questions.loc[COUNT, columns].tolist() == [5, 15, 0, 20, 0, 0, 3]
    extremes = statistics.extremes[statistics.extremes.algorithm == PRICE].groupby("kind").first()
    assert extremes.loc["highest_value", ["instance", "value"]].tolist() == [10, 4.5]
    assert extremes.loc["unlimited", "instance"] == 14


def test_the_report_shows_labels_and_says_what_is_not_proven(report):
    folder = Path(report.page).parent / "tables"
    tables = {file.stem: file.read_text().replace("{}", "") for file in folder.glob("*.tex")}
    assert "& Half & 9/10-EFX & EFX" in tables["overview"]
    assert "Weighted picking, weights" in tables["overview"]
    assert "at most 1 good (goods" in tables["notions"]
    assert "Existence of 9/10-EFX and Pareto optimal" in tables["question_totals"]
    assert "Utilitarian price of MMS & 14 & 2 & 1 & 3 & 0 & 2.0000" in tables["values"]
    pareto = pd.read_csv(folder / "pareto.csv").iloc[0]
    assert pareto[["pareto_optimal_count", "exact", "within_tolerance"]].tolist() == [10, 7, 3]
    assert "6 of 20 Pareto verdicts rest on a solver's tolerance" in " ".join(report.notes)
    assert "inexact share leaves open: 8." in " ".join(report.notes)


def test_the_standard_figure_has_room_for_every_notion(run):
    figure = draw_figure(run, "notions")
    assert set(MET) < set(figure.data.notion)
    texts = drawn_texts(figure)
    assert {"9/10-EFX", "MMS"} < {text for text, _ in texts}
    assert not misplaced(texts, figure)
    assert "6 of 20 Pareto verdicts" in figure.caption


def test_a_parameter_of_a_notion_or_of_a_question_goes_on_an_axis(run):
    figure = draw_figure(run, x="alpha", y="efx", where={"algorithm": "round_robin"})
    assert figure.data[["notion.alpha", "mean"]].values.tolist() == [
        [0.5, 0.9],
        [0.9, 0.5],
        [1, 0.25],
    ]
    figure = draw_figure(run, x="efx.alpha", y=NEARLY)
    assert figure.data[["algorithm.efx.alpha", "mean"]].values.tolist() == [[0.9, 0.75], [1, 0.2]]
    assert figure.caption.startswith("Existence of EFX and Pareto optimal (%) against efx.alpha")


def test_a_price_is_drawn_with_what_it_leaves_out(run):
    causes = "40 rows for .*: 4 with no such allocation, 2 with no limit, 6 undecided. In 8 "
    with pytest.warns(UserWarning, match=causes):
        figure = draw_figure(
            run, x="goods", y="price(utilitarian, of=[mms])", statistic=["mean", "worst", "median"]
        )
    assert figure.data[["mean", "max", "median"]].values.tolist() == [[2, 4.5, 1]] * 2
    assert figure.caption.startswith("Utilitarian price of MMS, mean;")


@pytest.mark.parametrize(
    ("colour", "expected"),
    [("efx(alpha=0.9)", {"yes", "no"}), (COUNT, {0, 12}), (NEARLY, {"yes", "no"})],
)
def test_the_map_takes_their_colours(run, colour, expected):
    data = draw_figure(run, kind="map", colour=colour, where={"goods": 4}).data
    assert set(data.iloc[:, -1]) == expected


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"y": "prop1"}, "unknown result: 'prop1'"),
        ({"y": "value", "statistic": "worst"}, "use min or max"),
        ({"x": "notion.alpha", "y": "nash"}, "nash is no notion"),
        ({"y": "efx", "where": {"notion.alpha": 1}}, "name the notion under y"),
    ],
)
def test_a_spec_that_does_not_fit_is_refused(run, spec, message):
    with pytest.raises(InputError, match=message):
        draw_figure(run, **{"x": "goods", **spec})


def test_where_takes_an_id_with_nested_brackets(run, tmp_path, no_standard_figures):
    where = f"algorithm={NEARLY},round_robin"
    assert main(["report", str(run), "--where", where, "--output", str(tmp_path)]) == 0
    assert set(pd.read_csv(tmp_path / "tables/summary.csv").algorithm) == {NEARLY, "round_robin"}


def test_a_metric_of_an_earlier_release_keeps_a_name_that_is_taken_now(
    tmp_path, no_standard_figures
):
    rows = made_up_rows(CELLS, ["round_robin", "mms_half"], 5, value=2.0, ef1=0.5)
    report = write_report(store_run(tmp_path, CELLS, rows.assign(pareto_optimal=True)))
    assert set(report.statistics.comparisons.measure) == {"mms_ratio", "value", "ef1"}
    assert draw_figure(tmp_path, x="goods", y="value").data["mean"].tolist() == [2] * 4
    assert pd.read_csv(tmp_path / "report/tables/pareto.csv").exact.isna().all()


def test_an_own_notion_goes_from_a_sweep_to_its_report(tmp_path, no_standard_figures):
    @subdiv.notion(label="50% & $1_x$")
    def median(me, mine):
        return me.count(mine) >= 2

    keys = {"agents": 2, "goods": [3, 4], "divisible": 0, "instances": 3, "workers": 0}
    algorithms = ["round_robin", subdiv.count(median)]
    run = run_sweep(algorithms=algorithms, notions=[median], output=tmp_path, quiet=True, **keys)
    assert run.figure(x="goods", y="notion.median").data["mean"].tolist() == [0, 1]
    assert run.figure(x="goods", y="count(median)").data["mean"].tolist() == [0, 6]
    run.report()
    values = (tmp_path / "report/tables/values.tex").read_text()
    assert r"Number of 50\% \& \$1\_x\$ allocations" in values
