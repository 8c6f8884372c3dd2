"""Switches for the slow parts of a report, for tests that are about its other parts."""

import pytest


@pytest.fixture
def no_standard_figures(monkeypatch):
    monkeypatch.setattr("pipeline.report.contents.standard_figures", lambda run: [])


@pytest.fixture
def no_standard_tables(monkeypatch):
    monkeypatch.setattr("pipeline.report.contents.standard_tables", lambda: [])


@pytest.fixture
def no_rendering(monkeypatch):
    """Figures are drawn, but their PDF and PNG files are empty."""
    monkeypatch.setattr("pipeline.report.figures.render", lambda figure: (b"", b""))
