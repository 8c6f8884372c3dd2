import os
import random
import shutil
import subprocess
import sys
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace

import pytest

import subdiv
from subdiv.kernels import compiler
from subdiv.kernels.arithmetic import ratio_is_less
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


def test_the_cache_spares_compiling_until_a_callee_changes_or_it_is_damaged(tmp_path):
    package, cache = tmp_path / "subdiv", tmp_path / "cache"
    shutil.copytree(Path(subdiv.__file__).parent, package)
    (package / "loop.py").write_text(LOOP)

    def run(step):
        (package / "callee.py").write_text(CALLEE.format(step=step))
        env = os.environ | {"SUBDIV_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
        command = [sys.executable, "-c", CALL]
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True).split()

    assert run("1") == ["loop", "11"]
    assert run("1  # a comment") == ["11"]
    assert run("2") == ["loop", "12"]
    for file in cache.glob("*.subdiv-kernel"):
        file.write_bytes(file.read_bytes()[:100])
    assert run("2") == ["loop", "12"]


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
    monkeypatch.setattr(compiler, "time", SimpleNamespace(perf_counter=clock.__next__))
    told, before = [], compiler.paused_seconds()
    with compiler.on_pause(told.append), compiler.pausing():
        with pytest.raises(KeyError), compiler.pausing():
            raise KeyError
        assert told == [True]
    assert told == [True, False]
    assert compiler.paused_seconds() - before == pytest.approx(3)
