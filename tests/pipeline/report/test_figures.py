import itertools

import numpy as np
import pandas as pd
import pytest

from pipeline.cell import Cell
from pipeline.plugins import Plugins
from pipeline.report import draw_figure
from pipeline.report.contents import ReportRequest, Skipped, build_each, figure_specs
from pipeline.report.figures import draw
from pipeline.report.figures.canvas import COLUMN, PAGE
from pipeline.report.figures.palette import Palette, colour_distance
from pipeline.report.labels import ALGORITHM_LABELS, Labels
from pipeline.report.settings import RunSettings
from pipeline.report.statistics.aggregated_run import AggregatedRun
from pipeline.store import open_run
from subdiv.engine.registry import ALGORITHMS, DEFAULT_ALGORITHMS
from tests.support.figure_text import drawn_texts, misplaced
from tests.support.made_up_runs import made_up_rows, store_run

HOSTILE = "_<b>$x^$50%"
COMPARISONS = ["ratio", "divisibility", "notions", "welfare", "hardness", "branches", "gap"]


def drawn(folder, cells, rows, *names):
    """The standard figures of these names, or all of them, from one scan of the rows."""
    run = open_run(store_run(folder, cells, rows))
    settings = RunSettings.of(run)
    request = ReportRequest(AggregatedRun(run, settings, settings.select({})), Labels(settings, {}))
    specs = {spec.name: spec for spec in figure_specs(request)}
    names = names or list(specs)
    return dict(zip(names, build_each(request, map(specs.get, names), draw), strict=True))


@pytest.fixture(scope="module")
def varied(tmp_path_factory):
    settings = itertools.product((2, 3), (4, 8), (0.0, 0.5), ("independent", "objective"))
    cells = [Cell("uniform", n, m, {}, chance, model) for n, m, chance, model in settings]
    rows = pd.concat(
        [
            made_up_rows(cells, ["mms_half", HOSTILE], 40),
            made_up_rows(cells[:8], ["efxm_charity"], 40),
            made_up_rows(cells[:1], ["best_mms"], 10, mms_ratio=3.0),
        ],
        ignore_index=True,
    )
    return rows, drawn(tmp_path_factory.mktemp("varied"), cells, rows, *COMPARISONS)


@pytest.mark.parametrize("name", COMPARISONS)
def test_figures_fit_a_column_and_labels_stay_apart(varied, name):
    figure = varied[1][name]
    texts = drawn_texts(figure)
    assert figure.get_figwidth() in (COLUMN, PAGE)
    assert misplaced(texts, figure) == []
    assert name == "branches" or HOSTILE in [text.replace(r"\$", "$") for text, _ in texts]


def test_cells_with_the_same_values_do_not_narrow_the_intervals_of_branches(tmp_path):
    def widths(name, *changes):
        cells = [Cell("uniform", 3, 6, {}, 0.5, **change) for change in changes]
        rows = made_up_rows(cells, ["mms_half"], 100, branch=["bags", "high_valued"] * 50)
        data = drawn(tmp_path / name, cells, rows, "branches")["branches"].data
        assert data["rate"].tolist() == [0.5, 0.5]
        return (data["high"] - data["low"]).tolist()

    alone = widths("alone", {})
    assert widths("models", {}, {"divisibility": "objective"}) == pytest.approx(alone)
    assert widths("seeds", {"seed": 1}, {"seed": 2}) == pytest.approx([0.137, 0.137], abs=1e-3)
    assert alone == pytest.approx([0.192, 0.192], abs=1e-3)


def test_a_wide_interval_stops_short_of_the_gap_figures_numbers(tmp_path):
    cells = [Cell("uniform", 3, 6)]
    rows = made_up_rows(cells, ["mms_half", "best_mms"], 2)
    rows["mms_ratio"] = np.where(rows.algorithm == "best_mms", 1.0, 0.5 + 0.4 * rows.instance)
    gap = drawn(tmp_path, cells, rows, "gap")["gap"]
    (bar,) = gap.axes[0].collections[-1].get_segments()
    assert (list(bar[:, 0]), gap.data["high"].max() > 1) == ([0, 100], True)


def test_the_ratio_figure_shows_the_rows(varied):
    rows, figures = varied
    data = figures["ratio"].data.set_index(["agents", "algorithm"])
    ratios = rows[(rows.agents == 3) & (rows.algorithm == "mms_half")].mms_ratio.dropna()
    found = data.loc[3, "mms_half"]
    assert (found["min"], found["guarantee"]) == (ratios.min(), 0.5)
    assert found["q75"] == pytest.approx(np.quantile(ratios, 0.75, method="lower"), abs=1 / 240)
    assert found["from_1.000"] == pytest.approx(ratios.between(1, 31 / 30).mean())
    assert found.filter(like="from_").sum() == pytest.approx(1)
    assert "best_mms" not in data.index.get_level_values("algorithm")
    assert "best_mms (n = 2)" in figures["ratio"].caption


def test_subjective_is_set_against_objective(varied):
    rows, figures = varied
    own = rows[(rows.agents == 3) & (rows.algorithm == "mms_half") & (rows.divisible == 0.5)]
    means = own.groupby("divisibility").mms_ratio.mean()
    data = figures["divisibility"].data.set_index(["agents", "algorithm", "divisible"])
    found = data.sort_index().loc[3, "mms_half", 0.5].set_index("divisibility")["mean"]
    assert found["objective"] == pytest.approx(means["objective"])
    assert found["independent less objective"] == pytest.approx(-means.diff().iloc[1])


def test_a_trend_leaves_out_settings_that_only_some_points_have(tmp_path):
    cells = [Cell("uniform", 3, 6, epsilon=epsilon) for epsilon in (0.0, 0.1)]
    lone = Cell("binary", 3, 6, epsilon=0.1)
    rows = pd.concat(
        [
            made_up_rows(cells, ["mms_half"], 5, mms_ratio=1.0),
            made_up_rows([lone], ["mms_half"], 5, mms_ratio=2.0),
        ]
    )
    names = "ratio", "ratio_by_epsilon", "ratio_by_distribution"
    figures = drawn(tmp_path, [*cells, lone], rows, *names)
    assert list(figures["ratio_by_epsilon"].data["mean"]) == [1, 1]
    assert "1 of 3 cells" in figures["ratio_by_epsilon"].caption
    assert list(figures["ratio_by_distribution"].data["mean"]) == [2, 1]
    assert figures["ratio"].data["guarantee"][0] == pytest.approx(0.45)


def test_figures_that_do_not_apply_say_why(tmp_path):
    cells = [Cell("uniform", 3, 1)]
    figures = drawn(tmp_path, cells, made_up_rows(cells, ["round_robin"], 1, mms_ratio=np.nan))
    skipped = {name: found.reason for name, found in figures.items() if isinstance(found, Skipped)}
    assert set(figures) - set(skipped) == {"notions", "welfare"}
    assert skipped["ratio"] == "no algorithm has an MMS ratio"
    assert "best_mms" in skipped["gap"]


def test_a_median_beyond_the_histogram_is_not_given_as_exact(tmp_path):
    cells = [Cell("uniform", 3, 6)]
    rows = made_up_rows(cells, ["mms_half"], 3, mms_ratio=[1.0, 20.0, 30.0])
    figure = draw_figure(store_run(tmp_path, cells, rows), "ratio")
    assert [text.get_text() for text in figure.axes[0].texts] == ["median ≥ 8 →"]


def test_the_caption_names_the_model_if_another_cannot_be_set_beside_it(tmp_path):
    cells = [
        Cell("uniform", 3, goods, {}, chance, model)
        for goods, model in ((6, "independent"), (8, "objective"))
        for chance in (0.0, 0.5)
    ]
    run = store_run(tmp_path, cells, made_up_rows(cells, ["mms_half"], 3))
    assert "Only divisibility = independent." in draw_figure(run, "divisibility").caption


def test_rows_line_up_across_panels(varied):
    left, right = varied[1]["ratio"].axes
    names = [label.get_text() for label in left.get_yticklabels()]
    assert names[:2] == ["Algorithm 4, ½-MMS", "Algorithm 5, EFXM"]
    heights = [{round(line.get_ydata()[0]) for line in axes.lines[3:]} for axes in (left, right)]
    assert heights == [{0, 1, 2}, {0, 2}]
    assert left.get_ylim() == right.get_ylim()


def test_one_colour_means_one_value_in_hardness(varied):
    figure = varied[1]["hardness"]
    scales = {axes.collections[0].get_clim() for axes in figure.axes[:-1]}
    assert len(figure.axes) > 4
    assert len(scales) == 1


def palette_of(names):
    return Palette(RunSettings({"": Cell("uniform", 2, 2)}, names, (), Plugins()))


def test_every_algorithm_has_a_label_and_a_look_of_its_own():
    assert set(ALGORITHMS) <= set(ALGORITHM_LABELS)
    names = [name for name, entry in ALGORITHMS.items() if not entry.is_question] + [*"abcde"]
    palette = palette_of(names)
    for part in ("color", "marker"):
        assert len({palette.style(name)[part] for name in names}) == len(names)
    assert palette_of(["mms_half"]).style("mms_half") == palette.style("mms_half")


def test_own_algorithms_are_further_from_all_than_built_in_ones_are_from_each_other():
    palette = palette_of([*DEFAULT_ALGORITHMS, *"abc"])
    gaps = {
        pair: colour_distance(*map(palette.colour, pair))
        for pair in itertools.combinations([*DEFAULT_ALGORITHMS, *"abc"], 2)
    }
    own = min(gap for pair, gap in gaps.items() if pair[1] in "abc")
    assert own > 1.2 * min(gaps.values())
