import os
import pickle
import signal
import subprocess
import sys
from fractions import Fraction

import numpy as np
import psutil
import pytest

from pipeline.plugins import Plugins, load_plugins
from pipeline.plugins.supervisor import stop_children
from subdiv.model.allocation import Allocation
from subdiv.model.instance import Instance
from tests.support.isolation import ROOT, wait_until
from tests.support.plugins import allocate, measure

SOURCE = """
import os, random, re, signal, subprocess, sys, time
import numpy as np
import subdiv
import pipeline
from parts.sizes import WHOLE

FINE = [[WHOLE, 0], [0, pipeline.ONE]]

class Odd(Exception):
    def __str__(self):
        raise TypeError

class Mine(subdiv.Allocation):
    pass

def fail(error):
    raise error

def hang_with_a_child(path):
    sleeper = subprocess.Popen(["sleep", "600"])
    with open(path + ".tmp", "w") as file:
        file.write(f"{os.getpid()} {sleeper.pid}")
    os.rename(path + ".tmp", path)
    re.match("(a+)+b", "a" * 99)

def obey(instance):
    return eval(instance.agents[0])

def dice(instance, allocation, rng):
    return random.random() + np.random.random() + rng.random() + hash("text") % 100

def score(instance, allocation):
    return obey(instance)

def table(rng, agents, goods, code="0"):
    return eval(code)
"""
FINE = Allocation([[1, 0], [0, 1]])


@pytest.fixture(scope="module")
def plugins(tmp_path_factory):
    """As a worker has them: unpickled, with the files themselves out of reach."""
    folder = tmp_path_factory.mktemp("own")
    files = {
        "mine.py": SOURCE,
        "pipeline.py": "ONE = 1",
        "parts/sizes.py": "from .units import UNIT as WHOLE",
        "parts/units.py": "UNIT = 1",
    }
    (folder / "parts").mkdir()
    for name, text in files.items():
        (folder / name).write_text(text)
    config = {
        "algorithms": {"obey": "mine.py:obey"},
        "metrics": {"dice": "mine.py:dice", "score": "mine.py:score"},
        "distributions": {"table": "mine.py:table"},
    }
    loaded = load_plugins(config, folder)
    for name in files:
        (folder / name).unlink()
    return pickle.loads(pickle.dumps(Plugins.from_dict(loaded.to_dict())))


def order(code):
    """An instance that tells `obey` what to do."""
    return Instance([[1, 2], [3, 4]], agents=[code, "other"])


@pytest.mark.parametrize(
    ("code", "status", "message"),
    [
        ("fail(KeyError('k'))", "error", "KeyError: 'k' (mine.py, line 18)"),
        ("fail(Odd())", "error", "Odd"),
        ("fail(ValueError('a\\n\\x1b[2J\\udc80'))", "error", "ValueError: a  [2J"),
        ("sys.exit(0)", "error", "SystemExit"),
        ("input()", "error", "EOFError"),
        ("None", "error", "no allocation"),
        ("[[1, 0]]", "error", "expected 2"),
        ("[[-1, 0], [0, 1]]", "error", "negative"),
        ("[[float('nan'), 0], [0, 1]]", "error", "not a finite number"),
        ("fail(KeyboardInterrupt())", "error", "KeyboardInterrupt"),
        ("fail(subdiv.NoAllocation('ok'))", "error", "neither 'none_exists' nor 'undecided'"),
        ("fail(subdiv.NoAllocation('none_exists', 'I looked'))", "none_exists", "I looked"),
        ("subdiv.Finding('undecided', FINE, message='too hard')", "undecided", "too hard"),
        ("subdiv.Finding('ok')", "error", "no allocation"),
        ("[[1, 1], [1, 0]]", "infeasible", "good 1 add up to 2"),
        ("os._exit(7)", "crashed", "exited with code 7"),
        ("os.kill(os.getpid(), signal.SIGSEGV)", "crashed", "signal 11"),
        ("os._exit(7) if os.fork() else signal.pause()", "crashed", "code 7"),
    ],
)
def test_a_failure_costs_one_call(plugins, code, status, message):
    before, failed, after = allocate(plugins, "obey", map(order, ["FINE", code, "FINE"]))
    assert (failed.status, failed.value) == (status, None)
    assert message in failed.message
    assert failed.message.isprintable()
    assert before == after == ("ok", FINE, "")


@pytest.mark.parametrize(
    "code",
    [
        "print('noise') or os.write(1, b'more') and FINE",
        "np.eye(2)",
        "subdiv.Finding('ok', subdiv.Allocation(FINE))",
        "Mine(FINE)",
        "{'other': {'good 2': 1}, instance.agents[0]: {'good 1': 1}}",
        "subdiv.Allocation.from_intervals([[[(0, 1)], []], [[], [(0, 1)]]])",
    ],
)
def test_an_allocation_may_come_in_any_form(plugins, code):
    (call,) = allocate(plugins, "obey", [order(code)])
    assert (call.status, call.value) == ("ok", FINE)


def test_a_function_gets_the_shares_that_its_batch_has_already(plugins):
    code = "setattr(subdiv.shares.batch_shares, 'compute_shares', None) or "
    code += "[[subdiv.maximin_share(instance, 1{}).lower / 9, 0], [0, 0]]"
    lent, other = allocate(plugins, "obey", map(order, map(code.format, ["", ", epsilon=0.5"])))
    stop_children()
    assert lent.value.shares[0][0] == Fraction(1, 3)
    assert "'NoneType' object is not callable" in other.message


def gone(pids_file):
    def is_gone(pid):
        try:
            return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(is_gone(int(pid)) for pid in pids_file.read_text().split())


def test_a_hang_ends_with_all_that_it_started(plugins, tmp_path):
    pids = tmp_path / "pids"
    # Each call has the whole limit to itself, so the two before the hang pass.
    slow, hang = "time.sleep(0.6) or FINE", f"hang_with_a_child({str(pids)!r})"
    *before, call = allocate(plugins, "obey", map(order, [slow, slow, hang]), time_limit=1)
    assert [each.status for each in before] == ["ok", "ok"]
    assert (call.status, call.message) == ("timeout", "no answer within the time limit of 1 s")
    wait_until(lambda: gone(pids), patience=30)
    (call,) = allocate(plugins, "obey", [order("FINE")])
    assert call.value == FINE


def test_a_hanging_child_does_not_outlive_a_killed_parent(plugins, tmp_path):
    pids = tmp_path / "pids"
    script = "import pickle, sys; p, i = pickle.load(sys.stdin.buffer); "
    script += "from tests.support.plugins import allocate; allocate(p, 'obey', [i], 600)"
    with subprocess.Popen(
        [sys.executable, "-c", script], stdin=subprocess.PIPE, cwd=ROOT
    ) as parent:
        pickle.dump((plugins, order(f"hang_with_a_child({str(pids)!r})")), parent.stdin)
        parent.stdin.close()
        try:
            wait_until(pids.exists)
            assert not gone(pids)
        finally:
            parent.kill()
    wait_until(lambda: gone(pids), patience=30)


def test_randomness_depends_on_the_seed_and_on_nothing_before(plugins):
    def roll(seeds):
        calls = measure(plugins, "dice", order("0"), FINE, seeds)
        return [call.value for call in calls]

    first, second = roll([1, 2**60])
    (own_pid,) = measure(plugins, "score", order("os.getpid()"), FINE)
    os.kill(int(own_pid.value), signal.SIGKILL)
    os.waitid(os.P_PID, int(own_pid.value), os.WEXITED | os.WNOWAIT)
    assert roll([2**60, 1]) == [second, first]
    assert first != second


@pytest.mark.parametrize(
    ("code", "status", "value"),
    [
        ("instance.values[0][0] / 4", "ok", 0.25),
        ("np.True_", "ok", 1.0),
        ("None", "ok", None),
        ("np.nan", "ok", None),
        ("'3'", "error", None),
        ("[1]", "error", None),
        ("10 ** 400", "error", None),
    ],
)
def test_a_metric_is_a_number_or_null(plugins, code, status, value):
    (call,) = measure(plugins, "score", order(code), FINE)
    assert (call.status, call.value) == (status, value)


def draw(plugins, code):
    arguments = np.random.default_rng(0), 1, 2, {"code": code}
    return plugins.distributions["table"].draw(arguments, 0, 60)


def test_a_distribution_keeps_its_values_exact(plugins):
    assert draw(plugins, "np.array([[2**63, 1]], 'uint64')").value.tolist() == [[2**63, 1]]
    assert draw(plugins, "[['1/3', 0.1]]").value.tolist() == [[Fraction(1, 3), Fraction(1, 10)]]
    assert draw(plugins, "subdiv.Instance([[1, 2]], True)").value == Instance([[1, 2]], True)


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("np.ones((2, 1))", "2 x 1, not 1 x 2"),
        ("np.array([[1, -1]])", "negative"),
        ("np.array([[1, np.inf]])", "finite"),
        ("None", "no table of values"),
    ],
)
def test_a_bad_table_is_an_error(plugins, code, cause):
    call = draw(plugins, code)
    assert call.status == "error"
    assert cause in call.message


def test_our_compilation_does_not_count_against_the_time_limit(plugins):
    compiles = "subdiv.kernels.pauses.pausing()(time.sleep)(1)"
    instances = [order(f"{compiles} or FINE"), order(f"{compiles} or time.sleep(600)")]
    rows = allocate(plugins, "obey", instances, time_limit=0.5)
    assert [row.status for row in rows] == ["ok", "timeout"]
