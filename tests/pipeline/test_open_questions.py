import math
from fractions import Fraction

import pandas as pd
import pytest

import subdiv
from benchmarks import open_questions
from pipeline.cell import Cell
from pipeline.cli.main import main
from pipeline.generate import generate, instance_limit, prepare
from subdiv import paper
from subdiv.engine.registry import ALGORITHMS
from subdiv.model.answers import ONLY_ROW
from subdiv.shares import shares_of
from tests.support import optima

SOLVERS = [name for name, entry in ALGORITHMS.items() if entry.kind == "solver"]


def sweep(folder, *settings):
    algorithms = f"algorithms=[{','.join(SOLVERS)}]"
    assert main(["sweep", *settings, algorithms, "workers=0", f"output={folder}"]) == 0
    return pd.read_parquet(folder / "results")


@pytest.fixture(scope="module")
def enumerated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("enumerated") / "run"
    family = "distribution=exhaustive", "distribution.values=[1,2]", "distribution.dividers=1"
    return folder, sweep(folder, *family, "agents=2", "goods=3", "instances=1e9")


def test_enumeration_finds_a_best_ratio_of_two_thirds(enumerated):
    _, rows = enumerated
    assert rows[rows.algorithm == "best_mms"].mms_ratio.min() == pytest.approx(2 / 3, abs=1e-12)


def test_enumeration_finds_and_saves_an_instance_without_complete_efm(enumerated):
    folder, rows = enumerated
    refuted = rows[rows.status == "none_exists"]
    always = {
        "exists_two_thirds_mms",
        "exists_ef1m_pareto",
        "exists_efm_charity",
        "exists_efxm_charity",
    }
    assert set(refuted.algorithm) == {name for name in SOLVERS if "exists" in name} - always
    saved = [path for path in (folder / "findings").rglob("*complete_efm*") if path.is_file()]
    assert len(saved) == sum(refuted.algorithm == "exists_complete_efm")
    instance = subdiv.read_instance(saved[0])
    reports = [subdiv.check(instance, one) for one in optima.allocations_in_ticks(instance, 1)]
    assert not any(report.efm for report in reports if not report.discarded_goods)
    needy = rows[(rows.algorithm == "exists_efm_charity") & (rows.discarded_goods > 0)]
    assert set(needy.instance) == set(refuted[refuted.algorithm == "exists_complete_efm"].instance)


def test_enumeration_finds_an_instance_where_no_nash_optimum_is_ef1m():
    def no_optimum_is_ef1m(instance):
        best = subdiv.max_nash(instance)
        return not subdiv.check(instance, best.allocation).ef1m and not any(
            math.prod(optima.utilities(instance, whole)) == best.value
            and subdiv.check(instance, whole).ef1m
            for whole in optima.allocations_in_ticks(instance, 1)
        )

    (cell,) = prepare(Cell("exhaustive", 2, 3, {"values": [1, 2, 3], "dividers": 1}))
    batches = generate(cell, 0, instance_limit(cell))
    instances = (batch.instance(row) for batch in batches for row in range(len(batch)))
    assert any(map(no_optimum_is_ef1m, instances))


def test_the_counts_are_printed(enumerated, capsys):
    folder, rows = enumerated
    assert open_questions.main([str(folder)]) == 0
    printed, total = capsys.readouterr().out, rows.instance.nunique()
    assert f"| 2 | all over [1,2], 3 goods, dividers <= 1 | {total} | {total} | 0 | 0 |" in printed
    assert "| best ratio 2/3 |" in printed


def test_every_solver_meets_its_guarantee_on_cakes_with_zeros(tmp_path):
    rows = sweep(
        tmp_path / "run", "agents=1,3", "goods=0,4", "segments=2", "zeros=0.2", "instances=4"
    )
    by_name = dict(list(rows.set_index(["cell", "instance"]).groupby("algorithm", observed=True)))
    misses = (by_name["best_mms"].mms_ratio < 1).fillna(False).sort_index()
    assert misses.tolist() == (by_name["exists_mms"].status == "none_exists").sort_index().tolist()
    may_be_no = rows.algorithm.isin(["exists_ef", "exists_proportional", "exists_mms"])
    rows = rows[~(may_be_no & (rows.status == "none_exists"))]
    assert (set(rows.status), set(rows.algorithm)) == ({"ok"}, set(SOLVERS))
    assert rows.guarantee_met.all()


def test_a_spent_budget_gives_undecided_rows_and_no_failure(tmp_path):
    construction = "distribution=construction", "distribution.example=theorem_4_4"
    rows = sweep(tmp_path / "run", *construction, "agents=3", "solver_budget=1")
    assert "undecided" in set(rows.status) <= {"ok", "undecided"}


def test_the_solver_answers_question_one_at_the_bound():
    instance = paper.theorem_3_12(5)
    solver = ALGORITHMS["exists_two_thirds_mms"].function
    finding = solver(shares_of(instance), ONLY_ROW, None).finding()
    assert subdiv.check(instance, finding.allocation).mms_ratio == Fraction(2, 3)


def test_the_experiment_can_be_planned(tmp_path, capsys):
    assert main(["sweep", "experiment=open_questions", "dry_run=true", f"output={tmp_path}/r"]) == 0
    assert "exhaustive-n6" in capsys.readouterr().out
