"""Cells that are compiled as IPython compiles them, and copies of their functions."""

import itertools
import linecache
import sys
import types

import pytest

from pipeline.plugins.capture import capture

numbers = itertools.count()


@pytest.fixture
def notebook(monkeypatch):
    """Runs cells in a new `__main__`, and returns its variables."""

    def run(*cells, keep_source=True):
        module = types.ModuleType("__main__")
        monkeypatch.setitem(sys.modules, "__main__", module)
        module._ih = cells
        for cell in cells:
            file = f"<cell {next(numbers)}"
            if keep_source:
                entry = len(cell), None, cell.splitlines(True), file
                monkeypatch.setitem(linecache.cache, file, entry)
            exec(compile(cell, file, "exec"), vars(module))
        return module

    return run


def copy_of(function, monkeypatch):
    files, name = capture(function, "copy.py")
    monkeypatch.setitem(sys.modules, "the_copy", module := types.ModuleType("the_copy"))
    module.TEXT = files["copy.py"]
    exec(module.TEXT, vars(module))
    return getattr(module, name)
