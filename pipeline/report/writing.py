"""The entry points: write a whole report, draw one figure, or check an experiment's specs."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from pipeline.report.contents import (
    ReportRequest,
    Skipped,
    build_tables,
    draw_figures,
    standard_figures,
)
from pipeline.report.figures import RenderedFigure, draw
from pipeline.report.figures.canvas import PaperFigure
from pipeline.report.folder import ReportFolder
from pipeline.report.labels import Labels, source_name
from pipeline.report.page import page_html
from pipeline.report.settings import RunSettings
from pipeline.report.spec_resolution import resolve
from pipeline.report.specs import (
    NotApplicable,
    Spec,
    read_labels,
    read_spec,
    read_spec_file,
    read_specs,
)
from pipeline.report.statistics.aggregated_run import AggregatedRun
from pipeline.report.statistics.captions import inexact_pareto
from pipeline.report.statistics.frames import Statistics
from pipeline.report.tables.files import ReportTable, latex_document, to_csv
from pipeline.store import Run, open_run
from pipeline.store.location import Location
from subdiv.errors import InputError
from subdiv.text.phrases import some_of, unknown

if TYPE_CHECKING:
    from pipeline.config import Experiment

_PAGE = "report.html"
#: What to tell a reader of the rows that each of these counts.
_WARNINGS = {
    "violations": "Rows that break their algorithm's guarantee: {:,}. See the failures table.",
    "failed": "Rows that failed: {:,}. They are in no mean or rate. See the failures table.",
    "undecided": "Rows on which a solver stayed undecided: {:,}.",
    "none_exists": "Rows for which no allocation exists: {:,}. See the extreme cases.",
    "no_ratio": "Rows with no ratio, as every maximin share is 0: {:,}.",
    "inexact": "Rows with inexact shares: {:,}. Their ratios are lower bounds.",
}


@dataclass(frozen=True)
class WrittenReport:
    """What `write_report` wrote.

    Attributes
    ----------
    page
        Where report.html is.
    files
        Every file, by its name within the report's folder.
    skipped
        The name of each figure that does not apply to the run, with the reason.
    notes
        What a reader must know: that the run is partial, that rows failed, and so on.
    statistics
        The frames behind the tables.

    Examples
    --------
    >>> report = write_report("outputs/default", where={"agents": 3})
    >>> "figures/ratio.pdf" in report.files, "gap" in report.skipped
    (True, True)
    """

    page: str
    files: tuple[str, ...] = field(repr=False)
    skipped: dict[str, str]
    notes: tuple[str, ...]
    statistics: Statistics = field(repr=False)


def write_report(
    run: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    compare: Sequence[str] = (),
    where: Mapping[str, Any] | None = None,
    figures: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    labels: Mapping[str, str] | None = None,
) -> WrittenReport:
    """Write a run's figures, tables and HTML page. The same rows give the same bytes.

    Parameters
    ----------
    run
        The folder or URI of a sweep.
    output
        The folder to write to. By default it is `report` within the run.
    compare, where
        As in `read_statistics`. `where` narrows every figure and table.
    figures
        Further figures and tables beside the experiment's: specs by name, or a YAML file that
        has them under `figures`. A later report without them leaves their files as they are.
    labels
        Your own text for algorithms, settings and results, by their names.

    Returns
    -------
    WrittenReport

    Examples
    --------
    >>> table = {"kind": "table", "y": ["mms_ratio", "efm"], "columns": "agents"}
    >>> report = write_report("outputs/default", where={"agents": 3}, figures={"main": table})
    >>> "tables/main.tex" in report.files
    True
    """
    opened = open_run(run)
    settings = RunSettings.of(opened)
    selection = settings.select(where)
    if isinstance(figures, str | os.PathLike):
        given, texts = read_spec_file(figures)
    else:
        given, texts = read_specs(figures), {}
    texts |= read_labels(labels)
    all_labels = _labels_of(opened, settings, texts)
    specs, skipped = _resolve_all(opened, all_labels, given, texts)
    if output is None:
        folder = ReportFolder(opened.location, "report/")
    else:
        folder = ReportFolder(Location(output), "")

    aggregated = AggregatedRun(opened, settings, selection, compare)
    request = ReportRequest(aggregated, all_labels, specs)
    built = [*build_tables(request), *draw_figures(request)]
    tables = [part for part in built if isinstance(part, ReportTable)]
    pictures = [part for part in built if isinstance(part, RenderedFigure)]
    skipped += [part for part in built if isinstance(part, Skipped)]
    notes = [f"This report is narrowed to {selection}."] if where else []
    notes += _notes_on_absent_rows(aggregated) + _notes_on_rows(aggregated)
    for part in built:
        if not isinstance(part, Skipped) and not part.is_standard and part.caveat:
            notes.append(f"{part.name}: {part.caveat}")

    for name, content in _files(tables, pictures):
        folder.write(name, content)
    folder.write(_PAGE, [page_html(request, tables, pictures, skipped, notes).encode()])
    if kept := folder.remove_stale_files(callers_specs=given):
        notes.append(
            f"Kept from an earlier report, and not drawn again: {some_of(kept)}. "
            "Give --figures to update them."
        )
    return WrittenReport(
        page=folder.address_of(_PAGE),
        files=tuple(folder.written),
        skipped={part.name: part.reason for part in skipped},
        notes=tuple(notes),
        statistics=aggregated.statistics,
    )


def draw_figure(
    run: str | os.PathLike[str], name: str | None = None, /, **spec: Any
) -> PaperFigure:
    """Draw one figure of a run, in bounded memory. Nothing is written.

    Parameters
    ----------
    run
        The folder or URI of a sweep.
    name
        A figure of the run's experiment, whose keys `spec` may override. Or a standard figure,
        such as "ratio", which takes only `where` and `labels`.
    **spec
        The keys of an entry under `figures`, such as `x`, `y`, `lines`, `panels` and `where`.

    Returns
    -------
    matplotlib.figure.Figure
        Its attribute `data` has the numbers that it shows, and `caption` says what they are.

    Examples
    --------
    >>> figure = draw_figure("outputs/default", x="divisible", y="efm", panels="agents")
    >>> figure.savefig("outputs/efm.pdf")
    >>> figure.data.columns.tolist()[:4]
    ['agents', 'algorithm', 'divisible', 'measure']
    """
    opened = open_run(run)
    settings = RunSettings.of(opened)
    stored = {key: entry for key, entry in (opened.config.get("figures") or {}).items() if entry}
    if name is None or name in stored:
        chosen = resolve(read_spec(stored.get(name, {}) | spec), settings)
        if chosen.kind == "table":
            raise InputError("a table is no figure: pass it to write_report, under figures")
        labels = _labels_of(opened, settings, chosen.labels)
        labels.require_known(chosen.labels, map(source_name, chosen.mark))
        aggregated = AggregatedRun(opened, settings, settings.select(chosen.where), is_brief=True)
    else:
        if extra := set(spec) - {"where", "labels"}:
            raise unknown(f"key for the standard figure {name}", min(extra), ("where", "labels"))
        texts = read_labels(spec.get("labels"))
        labels = _labels_of(opened, settings, texts)
        labels.require_known(texts)
        aggregated = AggregatedRun(opened, settings, settings.select(spec.get("where")))
        standard = {one.name: one for one in standard_figures(aggregated)}
        if name not in standard:
            raise unknown("figure", name, [*stored, *standard])
        chosen = standard[name]
    figure = draw(aggregated, chosen, labels)
    for note in _notes_on_absent_rows(aggregated):
        warnings.warn(note, stacklevel=2)
    if figure.caveat:
        warnings.warn(figure.caveat, stacklevel=2)
    return figure


def check_experiment(experiment: "Experiment") -> None:
    """Refuse a mistake under `figures` or `labels` before the sweep, and not after it."""
    cells = {cell.id: cell for block in experiment.blocks for cell in block.cells()}
    algorithms = (name for block in experiment.blocks for name in block.algorithms)
    settings = RunSettings(
        cells, algorithms, experiment.metrics, experiment.plugins, experiment.notions
    )
    labels = Labels(settings, read_labels(experiment.resolved.get("labels")))
    for name, spec in read_specs(experiment.resolved.get("figures")).items():
        if spec is None:
            continue
        try:
            labels.overridden(spec.labels)  # which checks their mathematics
            resolve(spec, settings)
        except NotApplicable:  # the run may have it from another sweep, or from its data
            pass
        except InputError as error:
            raise InputError(f"figures.{name}: {error}") from None


def _labels_of(run: Run, settings: RunSettings, texts: Mapping[str, str]) -> Labels:
    """The labels of the run's experiment, with the caller's texts over them."""
    return Labels(settings, read_labels(run.config.get("labels")) | dict(texts))


def _resolve_all(
    run: Run, labels: Labels, given: dict[str, Spec | None], texts: dict[str, str]
) -> tuple[dict[str, Spec | None], list[Skipped]]:
    """Resolve the experiment's specs and the caller's, and check the caller's label `texts`.

    The caller's specs must all apply. One of the experiment's is skipped if it does not, as
    overrides may have taken from the sweep what it needs.
    """
    stored = run.config.get("figures") or {}
    specs = read_specs({name: entry for name, entry in stored.items() if name not in given}) | given
    marks = [source_name(path) for spec in specs.values() if spec for path in spec.mark]
    labels.require_known(texts, marks)
    skipped = []
    for name, spec in specs.items():
        if spec is None:
            continue
        try:
            its_labels = labels.overridden(spec.labels)
            if name in given:
                its_labels.require_known(spec.labels, marks)
            specs[name] = resolve(spec, labels.settings)
        except InputError as error:
            if name in given:
                raise InputError(f"figures.{name}: {error}") from None
            if not isinstance(error, NotApplicable):
                raise InputError(
                    f"figures.{name} of the run's experiment: {error}\n"
                    f"You can: mend it and sweep again, or replace {name} in a file for --figures"
                ) from None
            specs[name] = None
            skipped.append(Skipped(name, name, str(error)))
    return specs, skipped


def _files(
    tables: list[ReportTable], pictures: list[RenderedFigure]
) -> Iterator[tuple[str, Iterable[bytes]]]:
    """The name and the content of every file but the page."""

    def files_of(some_tables: Iterable[ReportTable]) -> Iterator[tuple[str, Iterable[bytes]]]:
        for table in some_tables:
            yield f"tables/{table.name}.csv", to_csv(table.data)
            yield f"tables/{table.name}.tex", [table.latex.encode()]

    yield from files_of(table for table in tables if table.is_standard)
    if tables:
        yield "tables/all.tex", [latex_document(tables).encode()]
    yield from files_of(table for table in tables if not table.is_standard)
    for picture in pictures:
        yield f"figures/{picture.name}.pdf", [picture.pdf]
        yield f"figures/{picture.name}.png", [picture.png]
        yield f"figures/{picture.name}.csv", to_csv(picture.data)


def _notes_on_rows(run: AggregatedRun) -> list[str]:
    """Warnings of the rows that failed, are undecided, or rest on no proof."""
    totals = run.counts[list(_WARNINGS)].sum()
    notes = [text.format(totals[name]) for name, text in _WARNINGS.items() if totals[name]]
    if open_verdicts := run.open_verdicts():
        notes.append(
            f"Verdicts that an inexact share leaves open: {open_verdicts:,}. They are in no rate."
        )
    if inexact := inexact_pareto(run, run.counts):
        notes.append(inexact.strip())
    return notes


def _notes_on_absent_rows(run: AggregatedRun) -> list[str]:
    """Warnings that the run is partial, or that files are damaged."""
    planned, rows = run.counts["planned"].sum(), run.counts["rows"].sum()
    notes = []
    if rows < planned:
        notes.append(
            f"The run is partial: it has {rows:,} of {planned:,} planned rows. "
            "Run its sweep again to finish it."
        )
    if run.damaged_files:
        notes.append(
            f"Damaged files, left out: {some_of(run.damaged_files, 3)}. "
            "Run `subdiv status RUN --verify`, and the next sweep redoes their rows."
        )
    return notes
