import pytest

from subdiv.solvers.budget import Budget
from subdiv.solvers.tree_search.runner import SearchRun


@pytest.fixture(autouse=True)
def _compiled_searches(monkeypatch):
    """Sweeps compile them anyway. test_runner.py holds the uncompiled ones to the same answers."""
    monkeypatch.setattr(SearchRun, "_prefers_compiled", lambda run: True)


@pytest.fixture
def without_search(monkeypatch):
    """A function that leaves the searches no nodes, and HiGHS all of its own."""
    start = Budget.__init__

    def starved(budget, nodes):
        start(budget, nodes)
        budget.search_left = 0

    return lambda: monkeypatch.setattr(Budget, "__init__", starved)
