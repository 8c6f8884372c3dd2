"""Run small sweeps through the command line's entry point, and read what they stored."""

import contextlib

import pandas as pd

from pipeline.backends import InProcessExecutor
from pipeline.cli.main import main
from pipeline.driver import sweep as driver

SMALL = (
    "distribution=uniform",
    "agents=2,3",
    "goods=5",
    "divisible=0.3",
    "instances=300",
    "algorithms=[mms_half,round_robin]",
    "workers=0",
)
TABLES = ("results", "instances", "allocations")
_OWN_NOTION = """import subdiv

@subdiv.notion
def half(me, mine):
    return 2 * me.value(mine) >= me.total
"""


def with_every_table(folder):
    """Overrides that fill all tables, and the columns of an own notion and of a built-in one."""
    file = folder / "own_notion.py"
    file.write_text(_OWN_NOTION)
    notions = (f"plugins.notions.half={file}:half", "notions=[half,efx(alpha=9/10)]")
    return ("save_instances=true", *notions)


def sweep(folder, *words):
    return main(["sweep", *SMALL, *words, f"output={folder}"])


def rows(folder, table="results"):
    """The table as a user reads it, in a fixed order. No row may come twice."""
    frame = pd.read_parquet(f"{folder}/{table}")
    key = [name for name in ("cell", "instance", "algorithm") if name in frame]
    assert not frame.duplicated(key).any()
    return frame.sort_values(key, ignore_index=True)


def assert_same_rows(first, second, tables=("results",)):
    for table in tables:
        ours, theirs = rows(first, table), rows(second, table)
        assert len(ours)
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)


def snapshot(folder):
    """Every file's content and time of writing."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}


def refusal(run, capsys, *words):
    """The message of a sweep that is refused, and that must leave the run as it was."""
    before = snapshot(run)
    capsys.readouterr()
    assert sweep(run, *words) == 2
    assert snapshot(run) == before
    message = capsys.readouterr().err
    assert "output=" in message
    return message


def interrupted_sweep(run, monkeypatch, *words):
    """The driver stops after one shard. Gives the tasks that its workers may still finish."""
    tasks = []

    class Dying(InProcessExecutor):
        slots, has_run = 2, False

        def submit(self, function, argument):
            tasks.append(argument)
            return super().submit(function, argument)

        def wait(self, timeout):
            if self.has_run:
                raise KeyboardInterrupt
            self.has_run = True
            return super().wait(timeout)

    with monkeypatch.context() as patch:
        patch.setattr(driver, "open_executor", lambda *_: contextlib.nullcontext(Dying()))
        assert sweep(run, *words) == 130
    assert len(tasks) > 2
    return tasks
