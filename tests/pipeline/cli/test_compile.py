"""`subdiv compile`, and the builds behind it."""

import numpy as np
import pytest

import subdiv
from pipeline.cli.main import main
from pipeline.worker import warmup
from subdiv.engine.study import Study
from subdiv.kernels import cache, compiler
from subdiv.model.batch import Batch
from subdiv.search.annealing import Chain
from subdiv.search.objectives import Objective
from subdiv.search.space import Space


@pytest.fixture
def few_loops(monkeypatch):
    """The shares, the checks and one algorithm, which other tests need anyway."""
    monkeypatch.setattr(warmup, "every_need", lambda: ["round_robin"])


def test_a_second_compile_has_nothing_to_do(few_loops, capsys):
    assert main(["compile"]) == main(["compile", "--workers", "1"]) == 0
    assert capsys.readouterr().out.endswith("All 3 loops are compiled already.\n")


def test_a_failure_is_one_line_with_its_cause(few_loops, tmp_path, monkeypatch, capsys):
    (tmp_path / "numba.py").write_text("raise ImportError('a broken install')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert main(["compile"]) == 1
    error = "subdiv: error: the compilation failed: ImportError: a broken install\n"
    assert capsys.readouterr().err == error


def test_it_refuses_what_cannot_work(monkeypatch, capsys):
    assert main(["compile", "--workers", "0"]) == 2
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    assert main(["compile"]) == 2
    assert "NUMBA_DISABLE_JIT is set" in capsys.readouterr().err


def test_real_work_passes_the_types_that_were_built(monkeypatch):
    names = ["round_robin", "mms_half", "exists_ef", "weighted_picking(weights=[1,2,3])"]
    names += ["exists(ef1)", "highest(mms)"]
    warmup.load_loops([*names, warmup.PARETO_STEP, warmup.SINGLE_CALLS])
    looked_for = []
    monkeypatch.setattr(cache, "read_entry", looked_for.append)
    rng = np.random.default_rng(0)
    batch = Batch(rng.integers(1, 99, (4, 3, 6)), rng.random((4, 3, 6)) < 0.3)
    for name in names:
        Study(batch, pareto="check").run(name)
    Study(batch, epsilon="1/10").run("mms_half")
    with compiler.compiling_at_once():
        subdiv.allocate(subdiv.Instance([[10**30, 2, 3], [3, 2, 1]]), "mms_half")
        subdiv.allocate(batch.instance(0), "exists_ef")
    assert not looked_for


@pytest.mark.parametrize(
    ("goal", "algorithm", "space"),
    [
        ("lowest_ratio", "best_mms", Space(3, 4, divisible=0)),
        ("most_discards", "exists_efm_charity", Space(3, 4)),
        ("violation", "ef1m_round_robin", Space(3, 4)),
    ],
)
def test_a_search_passes_the_types_that_were_built(monkeypatch, goal, algorithm, space):
    warmup.load_loops([algorithm, warmup.ANNEALING])
    looked_for = []
    monkeypatch.setattr(cache, "read_entry", looked_for.append)
    Chain(Objective.built_in(goal, algorithm), space, 0, 200).run(np.random.default_rng(0))
    assert not looked_for


def test_own_code_adds_no_loop_but_the_walk_for_its_questions():
    plain = list(warmup.builds_for([]))
    assert list(warmup.builds_for(["mine", "mine(k=2)", "count"])) == plain
    assert list(warmup.builds_for(["exists(my_notion)"])) == [*plain, "walk of questions"]
