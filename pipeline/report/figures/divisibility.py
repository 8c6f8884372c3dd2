"""The standard figure `divisibility`: the MMS ratio against the chance that a good is divisible.

With one model of divisibility it is an ordinary line figure. With two, it also has a row for the
difference of their means, and one for the second model's worst ratio.
"""

from contextlib import suppress
from dataclasses import replace

import pandas as pd

from pipeline.report.figures.canvas import PaperFigure
from pipeline.report.figures.lines import NOTE_ON_THRESHOLDS, draw_quantities
from pipeline.report.labels import Labels
from pipeline.report.specs import NotApplicable, Spec
from pipeline.report.statistics.aggregated_run import AggregatedRun
from pipeline.report.statistics.averages import Averages, compute_averages
from pipeline.report.statistics.cell_selection import MatchedCells, cell_results
from pipeline.report.statistics.pooling import pool

#: The paper's subjective divisibility, and the classical kind. These come first.
_MAIN_MODELS = ("independent", "objective")
_POINT = ["agents", "algorithm", "divisible"]


def draw_divisibility(run: AggregatedRun, spec: Spec, labels: Labels) -> PaperFigure:
    models = random_models(run)
    averages_of: dict[str, Averages] = {}
    for model in models:
        with suppress(NotApplicable):
            of_model = replace(spec, where={"divisibility": model})
            averages_of[model] = compute_averages(run, of_model, labels)
    if not averages_of:
        raise NotApplicable("it needs ratios at two values of divisible, with all else the same")
    first = next(iter(averages_of))
    averages = averages_of[first]
    differences = {}
    for model in models:
        if model != first:
            difference = _difference(run, spec, first, model)
            if len(difference):
                differences[model] = difference

    # The filter on the model is ours. It needs a mention only if other models go unmentioned.
    if differences or "divisibility" not in run.varied:
        averages = replace(averages, only="")
    caption = averages.caption(against="the chance of divisibility") + NOTE_ON_THRESHOLDS
    quantities = averages.quantities
    if differences:
        second = next(iter(differences))
        ours, theirs = (labels.value("divisibility", model).lower() for model in (first, second))
        mean, worst = averages.quantities
        title = f"Mean, {ours}\nminus {theirs}"
        quantities = [
            replace(mean, title=f"{mean.title},\n{ours}"),
            replace(mean, title=title, data=differences[second], is_difference=True),
            replace(worst, title=f"{worst.title},\n{ours}"),
        ]
        if second in averages_of:
            _, their_worst = averages_of[second].quantities
            # Two worst cases are comparable only if they are over as many cells.
            shape = [*_POINT, "cells"]
            if their_worst.data[shape].equals(worst.data[shape]):
                quantities.append(replace(their_worst, title=f"{worst.title},\n{theirs}"))
        caption += f" The second row is the {first} model minus the {second}, on the same values."

    figure, hidden = draw_quantities(quantities, averages.spec, labels)
    of_models = [found.data.assign(divisibility=model) for model, found in averages_of.items()]
    return figure.described(pd.concat([*of_models, *differences.values()]), caption + hidden)


def random_models(run: AggregatedRun) -> list[str]:
    """The run's models of divisibility in which the setting `divisible` has an effect."""
    present = {cell.divisibility for cell in run.selection.cells.values()} - {"given"}
    main = [model for model in _MAIN_MODELS if model in present]
    return main + sorted(present - set(_MAIN_MODELS))


def _difference(run: AggregatedRun, spec: Spec, first: str, second: str) -> pd.DataFrame:
    """One model's mean ratio less another's, at the points where both have the same contexts.

    The two models have the same values, so their means are correlated. The interval therefore adds
    both margins in full, which holds for any correlation, and is wider than a paired one would be.
    """
    ratios = cell_results(run, replace(spec, where={"divisibility": [first, second]}), "mms_ratio")
    ratios = run.settings.sorted_by(ratios, [*run.varied, "algorithm"])
    cells = MatchedCells(run, spec, ratios, also_by=["divisibility"], must_vary=["divisibility"])
    ours = pool(cells.block[cells.block["divisibility"] == first], _POINT)
    theirs = pool(cells.block[cells.block["divisibility"] == second], _POINT)
    pairs = ours.merge(theirs, on=_POINT, suffixes=("", "_other"))
    return pairs[[*_POINT, "cells", "count"]].assign(
        divisibility=f"{first} less {second}",
        mean=pairs["mean"] - pairs["mean_other"],
        low=pairs["low"] - pairs["high_other"],
        high=pairs["high"] - pairs["low_other"],
    )
