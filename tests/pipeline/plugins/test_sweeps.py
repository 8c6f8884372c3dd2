"""Own code from the config to the stored rows."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from pipeline import run_sweep
from pipeline.cli.main import main
from pipeline.plugins import load_plugins
from pipeline.plugins.plugin import CallLimits
from pipeline.plugins.supervisor import supervisor_of
from subdiv import Instance
from subdiv.own.calls import Seeds
from tests.support.isolation import ROOT
from tests.support.plugins import shares_of
from tests.support.processes import finish, start_subdiv, stored_rows

TROUBLE = """
import os, signal, time

def keep(instance):
    return [[1, 1], [0, 0]]

def unless_first(misbehave):
    def function(instance, *_):
        return misbehave() if instance.values[0][0] == 1 else keep(instance)
    return function

raises = unless_first(lambda: 1 / 0)
overdraws = unless_first(lambda: [[1, 1], [1, 0]])
hangs = unless_first(lambda: time.sleep(600))
exits = unless_first(lambda: os._exit(3))
segfaults = unless_first(lambda: os.kill(os.getpid(), signal.SIGSEGV))

def inverse(instance, allocation):
    return 1 / (instance.values[0][0] - 1)

def seven(instance, allocation):
    return 7

def flat(rng, agents, goods, level=4):
    return [[level] * goods] * agents

def flaky(rng, agents, goods):
    return [[1 // int(rng.integers(2))] * goods] * agents
"""
COMPILED = """
import numpy as np
import subdiv

@subdiv.compiled
def fast(values, divisible, rng, trouble=0):
    owner = np.array([rng.integers(0, 2), 1])
    if values[0, 0] == 1 and trouble == 1:
        owner[2] = 0
    while values[0, 0] == 1 and trouble == 2:
        owner[0] += 1
    if values[0, 0] == 1 and trouble == 3:
        np.lib.stride_tricks.as_strided(owner, (2,), (2**60,))[1] = 0
    return owner
"""


@pytest.fixture
def sweep(tmp_path, monkeypatch, capsys):
    """Sweeps three instances, the second of which sets off the trouble."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "trouble.py").write_text(TROUBLE)
    (tmp_path / "data").mkdir()
    for name, first in zip("abc", (2, 1, 3), strict=True):
        (tmp_path / f"data/{name}.json").write_text(f'{{"values": [[{first}, 5], [5, 7]]}}')
    files = ("distribution=files", "distribution.path=data")

    def run(*overrides, source=files, output="run"):
        code = main(["sweep", *source, "divisible=0", "workers=0", f"output={output}", *overrides])
        return code, capsys.readouterr().out

    return run


def test_each_kind_of_failure_gets_its_row_and_the_rest_goes_on(sweep):
    expected = {
        "raises": ("error", "ZeroDivisionError"),
        "overdraws": ("infeasible", "good 1"),
        "hangs": ("timeout", "time limit"),
        "exits": ("crashed", "code 3"),
        "segfaults": ("crashed", "signal 11"),
    }
    plugins = [f"plugins.algorithms.{name}=trouble.py:{name}" for name in expected]
    code, output = sweep(*plugins, f"algorithms=[round_robin,{','.join(expected)}]", "time_limit=1")
    rows = stored_rows("run")
    failed = [row for row in rows if row["status"] != "ok"]
    assert (code, len(rows), len(failed)) == (1, 18, 5)
    assert output.count("First failure") == 1
    for row in failed:
        status, words = expected[row["algorithm"]]
        assert (row["instance"], row["status"]) == (1, status)
        assert words in row["message"]


def test_fail_fast_stops_at_the_first_failure(sweep):
    own = ("plugins.algorithms.raises=trouble.py:raises", "algorithms=[raises]")
    code, output = sweep(*own, "fail_fast=true")
    assert code == 1
    assert "ZeroDivisionError" in output
    assert "fail_fast stopped the sweep" in output


def test_a_claimed_guarantee_is_checked(sweep):
    entry = "plugins.algorithms.keep"
    claim = (f"{entry}.function=trouble.py:keep", f"{entry}.guarantee.mms=1/2")
    code, _ = sweep(*claim, "algorithms=[keep]")
    assert code == 1
    assert [(row["status"], row["guarantee_met"]) for row in stored_rows("run")] == [
        ("ok", False)
    ] * 3


def test_a_failed_metric_is_null_and_named(sweep):
    code, _ = sweep("plugins.metrics.inverse=trouble.py:inverse", "algorithms=[round_robin]")
    rows = stored_rows("run")
    assert code == 1
    assert [row["inverse"] for row in rows] == [1, None, 0.5]
    assert "inverse" in rows[1]["message"]


def test_a_failed_distribution_costs_its_instance_alone(sweep):
    source = ("plugins.distributions.flaky=trouble.py:flaky", "distribution=flaky")
    code, _ = sweep(
        "agents=2", "goods=2", "instances=20", "algorithms=[round_robin]", source=source
    )
    rows = stored_rows("run")
    assert code == 1
    assert [row["instance"] for row in rows] == list(range(20))
    assert {row["status"] for row in rows} == {"ok", "error"}


def test_a_failed_distribution_is_shown_once_and_replay_says_why(sweep, capsys):
    source = ("plugins.distributions.flaky=trouble.py:flaky", "distribution=flaky")
    _, output = sweep("agents=2", "goods=2", "instances=20", source=source)
    assert output.count("ZeroDivisionError") == 2  # at once, and under the summary
    index = next(row["instance"] for row in stored_rows("run") if row["status"] == "error")
    assert main(["replay", "run", "--instance", str(index)]) == 1
    assert "has no instance, as it failed in distribution flaky" in capsys.readouterr().err


def test_compiled_code_keeps_every_protection(sweep, tmp_path, capsys):
    (tmp_path / "fast.py").write_text(COMPILED)
    own = ("plugins.algorithms.fast=fast.py:fast", "algorithms=fast", "metrics=[seconds]")
    code, _ = sweep(*own, "algorithms.fast.trouble=0,1,2,3", "time_limit=1")
    rows = {(row["algorithm"], row["instance"]): row for row in stored_rows("run")}
    assert (code, len(rows)) == (1, 12)
    failed = {key: row for key, row in rows.items() if row["status"] != "ok"}
    assert {key: row["status"] for key, row in failed.items()} == {
        ("fast(trouble=1)", 1): "error",
        ("fast(trouble=2)", 1): "timeout",
        ("fast(trouble=3)", 1): "crashed",
    }
    assert failed["fast(trouble=1)", 1]["message"].endswith("with size 2 (fast.py, line 9)")
    assert all(0 < row["seconds"] < 1 for key, row in rows.items() if key not in failed)
    assert [set(file.name) & set("(=)") for file in tmp_path.glob("run/findings/*")] == [set()] * 3
    (tmp_path / "fast.py").unlink()
    assert main(["replay", "run", "--instance", "2", "--algorithm", "fast(trouble=3)"]) == 0
    assert "Fingerprints confirmed: 1 of 1" in capsys.readouterr().out


def test_a_child_is_replaced_once_compiled_code_has_leaked_enough(tmp_path, monkeypatch):
    monkeypatch.setattr("pipeline.plugins.supervisor._MOST_EXCEPTIONS", 1)
    (tmp_path / "fast.py").write_text(COMPILED)
    plugin = load_plugins({"algorithms": {"fast": "fast.py:fast"}}, tmp_path).algorithms["fast"]
    shares, seeds = shares_of([Instance([[1, 1], [1, 1]])]), Seeds((), np.arange(1))
    for is_replaced in False, True:
        plugin.allocate({"trouble": 1}, shares, seeds, CallLimits())
        assert (supervisor_of(plugin.source)._child is None) == is_replaced


def test_compiling_is_announced_before_it_can_fail(sweep, tmp_path, capsys):
    (tmp_path / "slow.py").write_text(COMPILED.replace("np.array(", "undefined("))
    assert main(["sweep", "plugins.algorithms.mine=slow.py:fast", "dry_run=true"]) == 2
    note, refusal = capsys.readouterr().err.splitlines()
    assert note.startswith("subdiv: note: Compiling mine.")
    assert "undefined" in refusal


def test_a_runs_config_repeats_a_function_from_python_whose_file_is_gone(sweep, capsys):
    def last_takes_all(instance):
        return [[0, 0], [1, 1]]

    keys = {"distribution": "uniform", "agents": 2, "goods": 2, "divisible": 0, "workers": 0}
    run = run_sweep(**keys, algorithms=[last_takes_all], instances=2, output="run", quiet=True)
    reference = run.config["plugins"]["algorithms"]["last_takes_all"]["function"]
    Path(reference.rpartition(":")[0]).unlink()
    shutil.copy("run/config.yaml", "copy.yaml")
    assert main(["sweep", "experiment=copy.yaml"]) == 2
    assert "the config.yaml inside its run" in capsys.readouterr().err
    assert main(["sweep", "experiment=run/config.yaml", "instances=3"]) == 0
    assert run.results().status.tolist() == ["ok"] * 3


def test_own_code_comes_before_built_ins_that_were_added_later(sweep):
    own = ("plugins.algorithms.leximin=trouble.py:keep", "plugins.metrics.seconds=trouble.py:seven")
    code, _ = sweep(*own, "plugins.algorithms.envy_cycle=trouble.py:keep")
    rows = [row for row in stored_rows("run") if row["algorithm"] in ("leximin", "envy_cycle")]
    assert code == 0
    assert [(row["mms_ratio"], row["seconds"]) for row in rows] == [(0, 7)] * 6
    source = ("plugins.distributions.search=trouble.py:flat", "distribution=search")
    for count in 2, 3:
        size = "agents=2", "goods=2", f"instances={count}", "algorithms=[round_robin]"
        assert sweep(*size, source=source, output="other")[0] == 0
    assert {row["parameters"] for row in stored_rows("other")} == {'{"level":4}'}


def test_the_example_runs_on_ray_beside_a_users_own_pipeline(tmp_path):
    shutil.copytree(ROOT / "examples/own_code/conf", tmp_path / "conf")
    (tmp_path / "pipeline").mkdir()
    (tmp_path / "pipeline/__init__.py").write_text("raise SystemExit('the wrong pipeline')")
    with (tmp_path / "conf/mine.py").open("a") as file:
        file.write("\nprint('chatter\\n' * 150)\n")
    output = finish(
        start_subdiv("sweep", "experiment=own", "workers=1", "instances=20", cwd=tmp_path)
    )
    assert output.count("Your code: chatter") == 100
    assert output.count("Your code prints more") == 1
    rows = stored_rows(tmp_path / "outputs/own")
    assert len(rows) == 2 * 20 * 5
    for variant in "", "(favourite=true)":
        plain, compiled = (
            [
                row | {"algorithm": ""}
                for row in rows
                if row["algorithm"] == f"cycles_{way}{variant}"
            ]
            for way in ("plain", "compiled")
        )
        assert plain == compiled
        assert len(plain) == 40
        assert all(row["ef1m"] and row["largest_bundle"] >= 3 for row in plain)
