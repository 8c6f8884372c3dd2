"""The cells behind the points that a spec asks for.

`cell_results` gives a result's mean or rate in each cell and algorithm that the spec selects.
`MatchedCells` keeps those that can be compared like with like. Users' figures and tables and the
standard ones all take these two steps.
"""

from collections.abc import Sequence

import pandas as pd

from pipeline.report.algorithm_ids import as_setting_value
from pipeline.report.result_names import NOTION_PREFIX, OTHER_RATES, ResultKind
from pipeline.report.settings import ALGORITHM_PREFIX, DISTRIBUTION_PREFIX, Selection, levels
from pipeline.report.specs import Spec
from pipeline.report.statistics.aggregated_run import AggregatedRun
from pipeline.report.statistics.frames import with_answers
from pipeline.report.statistics.inference import wilson_rate
from pipeline.report.statistics.pooling import group_codes, largest_block, pool

ANSWERS = ["yes", "no", "undecided", "failed"]
_KEYS = ["cell", "algorithm"]
#: These results say as much of a question as of any other algorithm.
_OF_ANY_ALGORITHM = ("undecided", "failed", "seconds")


def cell_results(run: AggregatedRun, spec: Spec, result: str) -> pd.DataFrame:
    """One result in each selected cell and algorithm that has rows, with all their settings.

    `rows` counts the rows, and `count` those that have the result. A measure or a rate has its
    `mean`, `low` and `high`, and a measure also its `min` and `max`. An answer has the `ANSWERS`.

    A parameter that the spec shows is taken out of `algorithm`, so that variants join up into one
    line. `stored_id` keeps the whole id.
    """
    settings = run.settings
    selection = settings.select(spec.where)
    notion_keys = spec.shown_parameters(NOTION_PREFIX)
    algorithm_keys = spec.shown_parameters(ALGORITHM_PREFIX)
    parts = []
    if notion_keys:
        for name, notion in settings.results.notion_variants(result, notion_keys).items():
            part = _results_of(run, selection, name)
            for key in notion_keys:
                part[NOTION_PREFIX + key] = as_setting_value(notion.parameters[key])
            parts.append(part)
    elif settings.results.is_question(result):
        for name in settings.results.question_variants(result, algorithm_keys):
            parts.append(_results_of(run, selection, name))
    else:
        parts.append(_results_of(run, selection, result))
    frame = pd.concat(parts, ignore_index=True)
    ids = frame["algorithm"]
    joined = {name: settings.ids.without_parameters(name, algorithm_keys) for name in set(ids)}
    return frame.assign(stored_id=ids, algorithm=ids.map(joined))


def with_rate(frame: pd.DataFrame, passed: pd.Series, count: pd.Series) -> pd.DataFrame:
    """The frame with a rate as its `mean`, and Wilson's interval."""
    rate, low, high = wilson_rate(passed, count)
    return frame.assign(count=count, mean=rate, low=low, high=high)


class MatchedCells:
    """Those of some cell results on which a spec's points can be compared.

    Each panel gets its own complete block, as `pooling.py` explains. If the spec is `strict`, a
    panel without one is left out. If not, a panel keeps all its points at the price of unlike
    contexts, of which the caption then warns.

    Attributes: `by` has the columns that tell points apart, and `others` the settings that a point
    averages over. `candidates` are the entries that have the result, and `block` those kept.
    """

    def __init__(
        self,
        run: AggregatedRun,
        spec: Spec,
        results: pd.DataFrame,
        also_by: Sequence[str] = (),
        must_vary: Sequence[str] = (),
    ) -> None:
        """`also_by` adds to the spec's settings, and `must_vary` takes the place of its x."""
        self._spec = spec
        self._must_vary = list(must_vary)
        self.selection = run.settings.select(spec.where)
        self.by = list(dict.fromkeys([*spec.panels, "algorithm", *spec.shown_settings, *also_by]))
        self.others = run.other_settings(*self.by)
        self.candidates = results[results["count"] > 0]
        if spec.x.startswith(DISTRIBUTION_PREFIX):  # other distributions lack that parameter
            self.candidates = self.candidates[self.candidates[spec.x].notna()]
        self.block = self.candidates
        if spec.matched and len(self.candidates):
            panels = self.candidates.groupby(group_codes(self.candidates, self.panel_settings))
            self.block = pd.concat([self._match(panel) for _, panel in panels])

    @property
    def panel_settings(self) -> list[str]:
        """The settings whose levels are not compared with each other. In a table that is n."""
        if self._spec.kind == "table":
            return ["agents"] if "agents" in self._spec.shown_settings else []
        return list(self._spec.panels)

    def pooled(self, also: Sequence[str] = ()) -> pd.DataFrame:
        """The average at each point, in which cells weigh the same."""
        return pool(self.block, self.by, also)

    def _match(self, panel: pd.DataFrame) -> pd.DataFrame:
        spec = self._spec
        must_vary = self._must_vary
        if not must_vary and spec.x and (spec.strict or len(levels(panel[spec.x])) > 1):
            must_vary = [spec.x]
        block = largest_block(panel, self.by, self.others, must_vary)
        if spec.strict or (len(block) and not self._loses_a_needed_level(panel, block)):
            return block
        # Keep every point, on the contexts that all have in common, or else on all that each has.
        point = group_codes(panel, self.by)
        points_in_context = point.groupby(group_codes(panel, self.others)).transform("nunique")
        is_common = points_in_context == point.nunique()
        return panel[is_common] if is_common.any() else panel

    def _loses_a_needed_level(self, panel: pd.DataFrame, block: pd.DataFrame) -> bool:
        """A block may lose only algorithms and numbers along x, and none that `where` names."""
        for name in self.by:
            has_text = any(isinstance(level, str) for level in levels(self.candidates[name]))
            is_numeric_x = name == self._spec.x and not has_text
            may_go = (name == "algorithm" or is_numeric_x) and name not in self.selection.chosen
            if not may_go and levels(block[name]) != levels(panel[name]):
                return True
        return False


def _results_of(run: AggregatedRun, selection: Selection, result: str) -> pd.DataFrame:
    settings = run.settings
    counts = run.counts
    is_selected = counts["cell"].isin(selection.cells)
    is_selected &= counts["algorithm"].isin(selection.algorithms)
    counts = counts[is_selected & (counts["rows"] > 0)]
    counts = _relevant_algorithms(run, counts, result, are_named="algorithm" in selection.chosen)

    frame = counts[[*_KEYS, "rows"]]
    kind = settings.results.kind_of(result)
    if kind is ResultKind.MEASURE:
        moments = run.moments[run.moments["measure"] == settings.results.column_of(result)]
        frame = frame.merge(moments.drop(columns="measure"), on=_KEYS)
    elif kind is ResultKind.RATE:
        passed, count = OTHER_RATES.get(result, (f"{result}_passed", f"{result}_count"))
        frame = with_rate(frame, counts[passed], counts[count])
    else:
        frame = frame.assign(count=counts["rows"]).join(with_answers(counts)[ANSWERS])
    return settings.cells.merge(frame, on="cell").merge(settings.algorithms, on="algorithm")


def _relevant_algorithms(
    run: AggregatedRun, counts: pd.DataFrame, result: str, are_named: bool
) -> pd.DataFrame:
    """The counts of the algorithms that a result is about. `are_named` if `where` chose them."""
    ids, results = run.settings.ids, run.settings.results
    algorithm = counts["algorithm"]
    if results.is_question(result):
        return counts[algorithm == result]
    if results.is_value(result):
        # The goods that `exists` discards are on no scale with a price or a count.
        gives_a_number = algorithm.map(ids.asks_for_a_number).astype(bool)
        if gives_a_number.any() and not are_named:
            return counts[gives_a_number]
        return counts[algorithm.map(ids.question).notna()]
    if are_named:
        return counts
    is_question = run.settings.are_questions(counts)
    if results.kind_of(result) is ResultKind.ANSWER:
        # A user's own algorithm may answer no as well.
        ever_says_no = algorithm.isin(algorithm[counts["none_exists"] > 0])
        return counts[is_question | ever_says_no]
    if is_question.all() or result in _OF_ANY_ALGORITHM:
        return counts
    # A question's witness is just some allocation, so it does not compete with the others.
    return counts[~is_question]
