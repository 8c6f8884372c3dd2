import contextlib
import io
import os
import random
import shutil
import subprocess
import sys
from collections import defaultdict
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace

import pytest

import subdiv
from subdiv.kernels import cache, compiler, pauses
from subdiv.kernels.arithmetic import ratio_is_less
from subdiv.kernels.compiler import announce_compilation
from subdiv.kernels.sources import module_hashes, source_hash

CALLEE = """
from subdiv.kernels.decorators import kernel

@kernel
def callee(x):
    return x + {step}
"""
LOOP = """
from subdiv.callee import callee

def loop(x):
    return callee(x)
"""
CALL = """
from subdiv.kernels.compiler import compiled
from subdiv.kernels.compiler import on_compile
from subdiv.loop import loop
with on_compile(print):
    print(compiled(loop)(10))
"""


def test_the_cache_spares_compiling_until_a_callee_or_the_cpu_changes(tmp_path):
    package, folder = tmp_path / "subdiv", tmp_path / "cache"
    shutil.copytree(Path(subdiv.__file__).parent, package)
    (package / "loop.py").write_text(LOOP)

    def run(step, **variables):
        (package / "callee.py").write_text(CALLEE.format(step=step))
        env = os.environ | {"SUBDIV_CACHE_DIR": str(folder), "PYTHONDONTWRITEBYTECODE": "1"}
        env |= variables
        command = [sys.executable, "-c", CALL]
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True).split()

    assert run("1", NUMBA_CPU_NAME="generic") == ["loop", "11"]
    assert run("1  # a comment") == ["11"]  # portable code serves this CPU
    assert run("2") == ["loop", "12"]
    assert run("2", NUMBA_CPU_NAME="generic") == ["loop", "12"]  # but not the other way round


def test_a_hash_follows_imports_and_ignores_docstrings():
    modules = module_hashes("subdiv.algorithms.mms_half")
    assert {"subdiv.algorithms.high_valued", "subdiv.kernels.division"} <= set(modules)
    assert "subdiv.algorithms.round_robin" not in modules
    assert source_hash('"""One."""\nx = 0') == source_hash("x = (0)") != source_hash("x = False")


def test_ratios_compare_exactly_at_every_size():
    rng = random.Random(0)
    for _ in range(3000):
        a, b = (rng.getrandbits(rng.randint(1, 62)) for _ in range(2))
        factor = rng.randint(1, 5)
        c, d = a * factor + rng.randint(0, 1), (b + 1) * factor + rng.randint(0, 1)
        assert ratio_is_less(a, b + 1, c, d) == (Fraction(a, b + 1) < Fraction(c, d))
        assert ratio_is_less(c, d, a, b + 1) == (Fraction(c, d) < Fraction(a, b + 1))


def test_nested_pauses_are_told_and_counted_once(monkeypatch):
    clock = iter([10.0, 13.0])
    monkeypatch.setattr(pauses, "time", SimpleNamespace(perf_counter=clock.__next__))
    told, before = [], pauses._pauses.seconds
    with pauses.on_pause(told.append), pauses.pausing():
        with pytest.raises(KeyError), pauses.pausing():
            raise KeyError
        assert told == [True]
    assert told == [True, False]
    assert pauses._pauses.seconds - before == pytest.approx(3)


@pytest.mark.parametrize(("is_cached", "steps"), [(True, 2), (False, 64)])
def test_a_loop_is_loaded_soon_and_compiled_after_a_second(monkeypatch, is_cached, steps):
    def loop():
        clock[0] += 1 / 64

    clock, looks = [0.0], []
    monkeypatch.setattr(pauses, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
    monkeypatch.setattr(compiler, "_uncompiled_seconds", defaultdict(float))
    monkeypatch.setattr(pauses._pauses, "seconds", 0.0)
    monkeypatch.setattr(cache, "is_cached", lambda *_: looks.append(1) or is_cached)
    assert compiler.pays_to_compile(loop, expected_seconds=5)
    with compiler.compiling_at_once():
        assert compiler.pays_to_compile(loop)
    for _ in range(steps):
        assert not compiler.pays_to_compile(loop)
        with compiler.running_uncompiled(loop):
            loop()
            with pauses.pausing():
                clock[0] += 10
    assert compiler.pays_to_compile(loop)
    assert len(looks) == 1


def test_each_compilation_is_noted_even_where_output_is_silenced(capsys):
    announce_compilation("one")
    with compiler.keeping_notes_visible(), contextlib.redirect_stderr(io.StringIO()):
        announce_compilation("another")
    printed = capsys.readouterr()
    assert [line.split(".")[0] for line in printed.err.splitlines()] == [
        "subdiv: note: Compiling one",
        "subdiv: note: Compiling another",
    ]
    assert not printed.out
