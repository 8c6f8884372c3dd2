"""Writes a whole report: tables, figures and report.html, which needs no other file."""

import base64
import os
import re
import warnings
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from importlib.resources import files
from pathlib import PurePosixPath
from typing import TYPE_CHECKING, Any

import jinja2
import yaml

from pipeline.report.caveats import inexact_pareto
from pipeline.report.compact import CompactTable, build_compact
from pipeline.report.figures import (
    Draw,
    FigureFiles,
    ReportRequest,
    Skipped,
    draw_figures,
    draw_spec,
    draw_with,
    standard_figures,
)
from pipeline.report.figures.canvas import PaperFigure
from pipeline.report.fitting import checked
from pipeline.report.labels import Labels, as_text, source_name
from pipeline.report.settings import (
    RunSettings,
    setting_name,
    setting_value,
    shareable,
)
from pipeline.report.specs import NotApplicable, Spec, read_file, read_labels, read_spec, read_specs
from pipeline.report.statistics import Evidence, Statistics
from pipeline.report.tables import ReportTable, build_tables, document_source, table_source, to_csv
from pipeline.store import Run, open_run
from pipeline.store.faults import without_secrets
from pipeline.store.location import Location
from subdiv._version import __version__
from subdiv.engine.registry import ALGORITHMS, EXISTENCE_IDS
from subdiv.errors import InputError
from subdiv.text.phrases import some_of, unknown

if TYPE_CHECKING:
    from pipeline.config import Experiment

_Part = FigureFiles | CompactTable | Skipped

PAGE = "report.html"
#: What the last report wrote, so that the next removes what no longer applies and nothing else.
_LISTING = ".files"
#: Marks in that listing what a caller's own `figures` wrote, which a later report leaves alone.
_KEEP = "keep "
_LISTED = re.compile(rf"({_KEEP})?((?:figures|tables)/[\w-]+\.(?:csv|tex|pdf|png))")

_WARNINGS = {
    "violations": "Rows that break their algorithm's guarantee: {:,}. See the failures table.",
    "failed": "Rows that failed: {:,}. They are in no mean or rate. See the failures table.",
    "undecided": "Rows on which a solver stayed undecided: {:,}.",
    "none_exists": "Rows for which no allocation exists: {:,}. See the extreme cases.",
    "no_ratio": "Rows with no ratio, as every maximin share is 0: {:,}.",
    "inexact": "Rows with inexact shares: {:,}. Their ratios are lower bounds.",
}
#: Past this a browser turns slow. The CSV file has every row.
MOST_PAGE_ROWS = 6000
_OPEN_AT_FIRST = ("overview", "failures", "question_totals")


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
        given, texts = read_file(figures)
    else:
        given, texts = read_specs(figures), {}
    texts |= read_labels(labels)
    specs, names_shown, unfit = _specs_and_labels(opened, settings, given, texts)
    location, folder = (opened.location, "report/") if output is None else (Location(output), "")
    if location.info(folder.rstrip("/")).is_file:
        raise InputError(
            f"{location.show(folder).rstrip('/')} is a file: name a folder with --output"
        )
    previous = _listed_files(location, folder)
    # Find out before the long part whether the folder can be written.
    _write(location, folder + _LISTING, _listing(previous))

    evidence = Evidence(opened, settings, selection, compare)
    request = ReportRequest(evidence, names_shown, specs)
    parts = [*unfit, *_compact_tables(request), *draw_figures(request)]
    notes = [f"This report is narrowed to {selection}."] * bool(where) + _notes(evidence)
    notes += [
        f"{one.name}: {one.caveat}"
        for one in parts
        if one.name in specs and not isinstance(one, Skipped) and one.caveat
    ]
    names = []
    for name, content in _files(request, parts, notes):
        _write(location, folder + name, content)
        names.append(name)
    if kept := _clear_up(location, folder, previous, names, given):
        notes.append(
            f"Kept from an earlier report, and not drawn again: {some_of(kept)}. "
            "Give --figures to update them."
        )
    skipped = {one.name: one.reason for one in parts if isinstance(one, Skipped)}
    page = location.show(folder + PAGE)
    return WrittenReport(page, tuple(names), skipped, tuple(notes), evidence.statistics)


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
    stored = opened.config.get("figures") or {}
    is_standard = name is not None and not stored.get(name)
    if is_standard and (extra := set(spec) - {"where", "labels"}):
        raise unknown(f"key for the standard figure {name}", min(extra), ("where", "labels"))
    given = {"kind": "map"} if is_standard else stored.get(name) or {}
    asked = checked(read_spec(given | spec), settings)
    if asked.kind == "table":
        raise InputError("a table is no figure: pass it to write_report, under figures")
    labels = Labels(settings, read_labels(opened.config.get("labels")) | dict(asked.labels))
    labels.require_known(asked.labels, map(source_name, asked.mark))
    evidence = Evidence(opened, settings, settings.select(asked.where), is_brief=not is_standard)
    draw: Draw = partial(draw_spec, spec=asked)
    if is_standard:
        if name not in (standard := standard_figures(evidence)):
            raise unknown("figure", name, [*filter(stored.get, stored), *standard])
        draw = standard[name][1]
    figure = draw_with(draw, evidence, labels)
    for note in [*_gaps_in_the_run(evidence), *filter(None, [figure.caveat])]:
        warnings.warn(note, stacklevel=2)
    return figure


def check_experiment(experiment: "Experiment") -> None:
    """Refuse a slip under `figures` or `labels` before the sweep, and not after it."""
    blocks, config = experiment.blocks, experiment.resolved
    cells = {cell.id: cell for block in blocks for cell in block.cells()}
    algorithms = (name for block in blocks for name in block.algorithms)
    settings = RunSettings(
        cells, algorithms, experiment.metrics, experiment.plugins, experiment.notions
    )
    labels = Labels(settings, read_labels(config.get("labels")))
    for name, spec in read_specs(config.get("figures")).items():
        try:
            if spec:
                labels.overridden(checked(spec, settings).labels)
        except NotApplicable:  # the run may have it from another sweep, or from its data
            pass
        except InputError as error:
            raise InputError(f"figures.{name}: {error}") from None


def _specs_and_labels(
    run: Run, settings: RunSettings, given: dict[str, Spec | None], texts: dict[str, str]
) -> tuple[dict[str, Spec | None], Labels, list[Skipped]]:
    """The checked specs and labels of the experiment and the caller, and the specs that are unfit.

    Overrides may have taken from a sweep what its experiment's figures need. That is no error.
    """
    stored = {k: v for k, v in (run.config.get("figures") or {}).items() if k not in given}
    specs = read_specs(stored) | given
    shown = Labels(settings, read_labels(run.config.get("labels")) | texts)
    marks = [source_name(path) for spec in specs.values() if spec for path in spec.mark]
    shown.require_known(texts, marks)
    unfit = []
    for name, spec in specs.items():
        try:
            if spec:
                shown.overridden(spec.labels).require_known(
                    spec.labels if name in given else (), marks
                )
                specs[name] = checked(spec, settings)
        except InputError as error:
            if name in given:
                raise InputError(f"figures.{name}: {error}") from None
            if not isinstance(error, NotApplicable):
                raise InputError(
                    f"figures.{name} of the run's experiment: {error}\n"
                    f"You can: mend it and sweep again, or replace {name} in a file for --figures"
                ) from None
            specs[name] = None
            unfit.append(Skipped(name, name, str(error)))
    return specs, shown, unfit


def _compact_tables(request: ReportRequest) -> Iterator[CompactTable | Skipped]:
    for name, spec in request.specs.items():
        try:
            if spec and spec.kind == "table":
                yield build_compact(name, request.evidence, request.labels, spec)
        except NotApplicable as reason:
            yield Skipped(name, name, str(reason))


def _files(
    request: ReportRequest, parts: list[_Part], notes: list[str]
) -> Iterator[tuple[str, Iterable[bytes]]]:
    replaced = {one.name.lower() for one in parts if isinstance(one, CompactTable)}
    tables = build_tables(request.evidence, request.labels)
    tables = [table for table in tables if table.name not in replaced]
    for table in tables:
        yield f"tables/{table.name}.csv", to_csv(table.frame)
        yield f"tables/{table.name}.tex", [table_source(table, request.labels).encode()]
    compact = [(one.name, one.name, one.caption) for one in parts if isinstance(one, CompactTable)]
    if sections := compact + [(table.name, table.title, table.note) for table in tables]:
        yield "tables/all.tex", [document_source(sections).encode()]
    for one in parts:
        if isinstance(one, CompactTable):
            yield f"tables/{one.name}.csv", to_csv(one.data)
            yield f"tables/{one.name}.tex", [one.latex.encode()]
        elif isinstance(one, FigureFiles):
            yield f"figures/{one.name}.pdf", [one.pdf]
            yield f"figures/{one.name}.png", [one.png]
            yield f"figures/{one.name}.csv", to_csv(one.data)
    yield PAGE, [_page_source(request, tables, parts, notes).encode()]


def _notes(evidence: Evidence) -> list[str]:
    totals = evidence.frames.counts[list(_WARNINGS)].sum()
    found = [text.format(totals[name]) for name, text in _WARNINGS.items() if totals[name]]
    if open_verdicts := evidence.frames.open_verdicts():
        found.append(
            f"Verdicts that an inexact share leaves open: {open_verdicts:,}. They are in no rate."
        )
    if inexact := inexact_pareto(evidence, evidence.frames.counts):
        found.append(inexact.strip())
    return _gaps_in_the_run(evidence) + found


def _gaps_in_the_run(evidence: Evidence) -> list[str]:
    totals = evidence.frames.counts[["planned", "rows"]].sum()
    notes = []
    if totals["rows"] < totals["planned"]:
        notes.append(
            f"The run is partial: it has {totals['rows']:,} of {totals['planned']:,} planned rows. "
            "Run its sweep again to finish it."
        )
    if damaged := evidence.damaged:
        notes.append(
            f"Damaged files, left out: {some_of(damaged, 3)}. Run `subdiv status RUN --verify`, "
            "and the next sweep redoes their rows."
        )
    return notes


def _clear_up(
    location: Location,
    folder: str,
    previous: Mapping[str, bool],
    written: Sequence[str],
    asked: Container[str],
) -> list[str]:
    """Delete stale files and renew the listing. Returns the earlier entries that stay."""
    kept = []
    for name in sorted(previous.keys() - written):
        if not previous[name] or _stem(name) in asked:
            location.delete(folder + name)
        elif location.exists(folder + name):
            kept.append(name)
    listed = {name: _stem(name) in asked for name in written} | dict.fromkeys(kept, True)
    _write(location, folder + _LISTING, _listing(listed))
    return sorted(set(map(_stem, kept)))


def _listed_files(location: Location, folder: str) -> dict[str, bool]:
    """The files of earlier reports, each with whether to keep it."""
    listed = location.read(folder + _LISTING) if location.exists(folder + _LISTING) else b""
    lines = map(_LISTED.fullmatch, listed.decode(errors="replace").splitlines())
    return {line[2]: bool(line[1]) for line in lines if line}


def _listing(names: Mapping[str, bool]) -> list[bytes]:
    return [f"{_KEEP * keep}{name}\n".encode() for name, keep in names.items()]


def _stem(file: str) -> str:
    return PurePosixPath(file).stem


def _write(location: Location, name: str, content: Iterable[bytes]) -> None:
    try:
        with location.draft(name) as draft:
            with draft.open("wb") as file:
                file.writelines(content)
            location.publish(draft, name)
    except OSError as error:
        cause = error.strerror or getattr(error.__context__, "strerror", None) or error
        problem = without_secrets(f"cannot write {location.show(name)}: {cause}")
        raise OSError(f"{problem}. Choose another folder with --output") from None


def _page_source(
    request: ReportRequest, tables: Sequence[ReportTable], parts: list[_Part], notes: list[str]
) -> str:
    evidence = request.evidence
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    template = files("pipeline.report").joinpath("page.html").read_text(encoding="utf-8")
    summary = evidence.statistics.summary
    labels = [(name, request.labels.algorithm(name)) for name in evidence.algorithms]
    labels += [(name, request.labels.name(name)) for name in evidence.settings.results.notions]
    return environment.from_string(template).render(
        experiment=shareable(evidence.run.config.get("experiment")),
        totals={
            "cells": len(evidence.selection.cells),
            "algorithms": len(evidence.algorithms),
            "instances": int(summary.groupby("cell")["rows"].max().sum()),
            "rows": int(summary["rows"].sum()),
            "violations": int(summary["violations"].sum()),
            "failed rows": int(summary["failed"].sum()),
        },
        notes=notes,
        pictures=[one for one in parts if isinstance(one, FigureFiles)],
        compact_tables=[one for one in parts if isinstance(one, CompactTable)],
        labels=[(name, as_text(label)) for name, label in labels],
        skipped=[one for one in parts if isinstance(one, Skipped)],
        tables=[_shown(table) for table in tables],
        questions=[ALGORITHMS[name] for name in evidence.algorithms if name in EXISTENCE_IDS],
        config=_as_yaml(evidence.run.config),
        earlier_configs=list(map(_as_yaml, evidence.run.earlier_configs())),
        versions=sorted(evidence.run.versions.items()),
        version=__version__,
    )


def _as_yaml(config: dict[str, Any]) -> str:
    return yaml.safe_dump(shareable(config), allow_unicode=True, default_flow_style=None)


def _shown(table: ReportTable) -> dict[str, Any]:
    frame = table.frame.head(MOST_PAGE_ROWS)
    settings = [[setting_value(name, value) for value in frame[name]] for name in table.settings]
    is_text = [True] * len(settings) + [column.is_text for column in table.columns]
    headings = [*map(setting_name, table.settings), *(column.heading for column in table.columns)]
    return {
        "name": table.name,
        "title": table.title,
        "note": table.note,
        "is_open": table.name in _OPEN_AT_FIRST,
        "size": len(table.frame),
        "headings": headings,
        "text_columns": [place for place, flag in enumerate(is_text, start=1) if flag],
        "rows": list(zip(*settings, *(c.texts(frame) for c in table.columns), strict=True)),
    }
