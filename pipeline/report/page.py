"""Fills the template `page.html`. The page holds its images, and so needs no other file."""

import base64
from importlib.resources import files
from typing import Any

import jinja2
import yaml

from pipeline.report.contents import ReportRequest, Skipped
from pipeline.report.figures import RenderedFigure
from pipeline.report.labels import as_text
from pipeline.report.settings import shareable
from pipeline.report.statistics.aggregated_run import AggregatedRun
from pipeline.report.tables.files import ReportTable
from subdiv._version import __version__
from subdiv.engine.registry import ALGORITHMS, EXISTENCE_IDS

_OPEN_AT_FIRST = ("overview", "failures", "question_totals")


def page_html(
    request: ReportRequest,
    tables: list[ReportTable],
    pictures: list[RenderedFigure],
    skipped: list[Skipped],
    notes: list[str],
) -> str:
    run = request.run
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    template = files("pipeline.report").joinpath("page.html").read_text(encoding="utf-8")
    labels = [(name, request.labels.algorithm(name)) for name in run.algorithms]
    labels += [(name, request.labels.name(name)) for name in run.settings.results.notions]
    return environment.from_string(template).render(
        experiment=shareable(run.stored.config.get("experiment")),
        totals=_totals(run),
        notes=notes,
        pictures=pictures,
        skipped=skipped,
        own_tables=[table for table in tables if not table.is_standard],
        tables=[table for table in tables if table.is_standard],
        open_at_first=_OPEN_AT_FIRST,
        labels=[(name, as_text(label)) for name, label in labels],
        questions=[ALGORITHMS[name] for name in run.algorithms if name in EXISTENCE_IDS],
        config=_as_yaml(run.stored.config),
        earlier_configs=list(map(_as_yaml, run.stored.earlier_configs())),
        versions=sorted(run.stored.versions.items()),
        version=__version__,
    )


def _totals(run: AggregatedRun) -> dict[str, int]:
    counts = run.counts
    return {
        "cells": len(run.selection.cells),
        "algorithms": len(run.algorithms),
        "instances": int(counts.groupby("cell")["rows"].max().sum()),
        "rows": int(counts["rows"].sum()),
        "violations": int(counts["violations"].sum()),
        "failed rows": int(counts["failed"].sum()),
    }


def _as_yaml(config: dict[str, Any]) -> str:
    return yaml.safe_dump(shareable(config), allow_unicode=True, default_flow_style=None)
