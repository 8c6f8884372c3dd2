"""Notions and questions in sweeps: their columns, own ones, edits, the summary and replay."""

import functools
import json
import pickle
from dataclasses import replace
from fractions import Fraction

import pytest

import subdiv
from pipeline import SweepError, open_run, run_sweep
from pipeline.cell import CellRange
from pipeline.cli.main import main
from pipeline.config import experiment_from_keys, load_experiment
from pipeline.driver import compatibility, recheck
from pipeline.driver.compatibility import plugins_in_use
from pipeline.driver.plan import make_plan
from pipeline.plugins import load_notion, name_functions, plugin
from pipeline.plugins.supervisor import stop_children
from pipeline.store import open_run as open_stored
from pipeline.worker import Job, compute
from pipeline.worker.replay import replay, stored_rows
from subdiv.errors import InputError
from subdiv.notions.catalogue import NOTIONS
from subdiv.notions.versions import NOTION_VERSIONS
from tests.support.notebook import notebook  # noqa: F401
from tests.support.sweeps import refusal, rows, sweep

KEYS = {"distribution": "uniform", "agents": 2, "goods": 4, "divisible": 0, "instances": 12}
KEYS |= {"workers": 0, "quiet": True}
FEW = ("agents=2", "goods=4", "divisible=0", "instances=12")

NEW_NAMES = ["value", "pareto_exact", "ef1"]

FILE = """import subdiv

@subdiv.notion(label="nearly EF")
def nearly(me, mine, theirs, alpha=1):
    return me.value(mine) + {slack} >= alpha * me.value(theirs)

def to_first(instance):
    return [[int(i == 0)] * len(row) for i, row in enumerate(instance.values)]
"""


@subdiv.notion
def my_efx(me, mine, theirs, alpha=1):
    return me.value(mine) >= alpha * (me.value(theirs) - me.worst(theirs))


def to_first(instance):
    return [[int(i == 0)] * len(row) for i, row in enumerate(instance.values)]


@pytest.fixture(autouse=True)
def no_children_left():
    yield
    stop_children()


@pytest.fixture
def run(tmp_path):
    return tmp_path / "run"


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "mine.py").write_text(FILE.format(slack=0))
    return path


@pytest.mark.parametrize(
    ("words", "ids"),
    [
        (["notions=ef1,efm,ef1"], "ef1"),
        (["notions=[efx(alpha=9/10),cap(goods=[0,2])]"], "efx(alpha=9/10) cap(goods=[0,2])"),
        (["notions=[{name:efx,alpha:[9/10,1]}]"], "efx(alpha=9/10) efx"),
        (["notions=efk", "notions.efk.k=range(2,4)"], "efk efk(k=3)"),
        (["notions=glob(eq*)"], "eq1 eqx"),
        (["algorithms=exists(efx, pareto_optimal)"], "exists(efx,pareto_optimal)"),
        (["algorithms=[highest(pmms),count(efk(k=3))]"], "highest(pmms) count(efk(k=3))"),
        (["algorithms=[{price:utilitarian,of:[ef1m]}]"], "price(utilitarian,of=[ef1m])"),
        (
            ["algorithms=exists(efm)", "algorithms.exists.discards=0,1"],
            "exists(efm) exists(efm,discards=1)",
        ),
        (
            ["algorithms=weighted_picking", "algorithms.weighted_picking.weights=[1,2],[1/2,3]"],
            "weighted_picking(weights=[1,2]) weighted_picking(weights=[1/2,3])",
        ),
    ],
)
def test_the_command_line_names_notions_and_questions(words, ids):
    experiment = load_experiment(words)
    again = experiment_from_keys(experiment.resolved | {"experiment": None})
    for each in experiment, again:
        found = each.notions if words[0].startswith("notions") else each.blocks[0].algorithms
        assert found == tuple(ids.split())


def test_a_file_names_notions_and_questions(tmp_path):
    (path := tmp_path / "study.yaml").write_text(
        "notions: [prop1, {name: efx, alpha: 9/10}]\n"
        "algorithms: [{exists: [efx, pareto_optimal]}, {name: weighted_picking, weights: [1, 2]}]"
    )
    experiment = load_experiment([f"experiment={path}"])
    assert experiment.notions == ("prop1", "efx(alpha=9/10)")
    algorithms = "exists(efx,pareto_optimal)", "weighted_picking(weights=[1,2])"
    assert experiment.blocks[0].algorithms == algorithms


@pytest.mark.parametrize(
    ("word", "cause"),
    [
        ("notions=efz", "efx"),
        ("notions=pareto_optimal", "pareto=check"),
        ("notions.efx.alpha=1/2", "notion in notions.efx.alpha"),
        ("notions=[efx(beta=1)]", "parameter of efx"),
        ("notions=[weighted_ef(weights=[1,2])]", "2 weights for 3 agents"),
        ("notions=[exists(efx)]", "Give it in algorithms"),
        ("notions=[{name:efk,k:range(2000)}]", "past the limit of 1,000"),
        ("algorithms=exists", "a kind of question"),
        ("algorithms=[exists(cap(goods=[7]))]", "names good 7"),
        ("algorithms=[weighted_picking(weights=[1,2])]", "2 weights for 3 agents"),
        ("algorithms=[round_robin(weights=[1,2])]", "parameter of round_robin"),
    ],
)
def test_a_mistake_is_refused_before_any_write(run, capsys, word, cause):
    assert sweep(run, word) == 2
    assert cause in capsys.readouterr().err
    assert not run.exists()


def test_the_rows_are_those_of_single_calls(run):
    notions = [my_efx, "prop1", {"name": "ef", "alpha": [Fraction(2, 3), 1]}]
    question = subdiv.price("utilitarian", of=[functools.partial(my_efx, alpha=Fraction(9, 10))])
    stored = run_sweep(**KEYS, algorithms=["max_welfare", question], notions=notions, output=run)
    ids = ["my_efx", "prop1", "ef(alpha=2/3)"]
    assert list(rows(run).columns[-5:]) == ["pareto_exact", "value", *ids]
    table = stored.results(algorithm="max_welfare")
    assert set(table.my_efx) == {True, False}
    assert table.value.isna().all()
    prices = stored.results("value", algorithm=question).value
    for index in range(0, 12, 3):
        instance = stored.instance(None, index)
        report = subdiv.check(instance, subdiv.allocate(instance, "max_welfare"), notions=notions)
        assert table.loc[index, ids].tolist() == [report.notions[name] for name in ids]
        assert prices[index] == pytest.approx(float(question(instance).value))
    assert stored.allocation(None, 9, question) == question(instance).allocation
    assert "utilitarian price of 9/10-my_efx" in stored._repr_html_()


def test_a_notion_in_a_guarantee_or_a_question_alone_gets_no_column(run):
    claim = {"function": to_first, "guarantee": {"notions": [my_efx]}}
    with pytest.raises(SweepError, match="to_first violates its guarantee in 12 rows"):
        run_sweep(**KEYS, algorithms=[claim, subdiv.exists(my_efx)], output=run)
    table = rows(run)
    assert "my_efx" not in table
    assert all("my_efx" in text for text in table.message[table.algorithm == "to_first"])
    used = {"to_first": ["my_efx"], "exists(my_efx)": ["my_efx"]}
    assert open_stored(run).manifest.notions_used == used
    assert main(["sweep", f"experiment={run}/config.yaml", "instances=13"]) == 1
    assert len(rows(run)) == 26


def test_a_built_in_in_a_question_never_becomes_an_own_notion_of_its_name():
    keys = {"algorithms": [subdiv.exists("efx")], "notions": [{"function": my_efx, "name": "efx"}]}
    with pytest.raises(InputError, match="names the built-in notion efx"):
        name_functions(keys)


def test_a_mistake_in_a_notebook_is_refused_with_its_line(notebook, run):  # noqa: F811
    cell = (
        "import subdiv\n"
        "@subdiv.notion\n"
        "def third(me, mine):\n"
        "    if me.agents < 3:\n"
        "        return me.value(mine) >= 0\n"
        "    return me.value(mine) >= 0.3 * me.total\n"
    )
    question = subdiv.exists(notebook(cell).third)
    with pytest.raises(InputError, match=r"notion third \(.*, line 6\).*\n.*0\.3 \* me") as refused:
        run_sweep(**KEYS | {"agents": [2, 3]}, algorithms=[question], output=run)
    assert "from_python" not in str(refused.value)
    assert not run.exists()


def test_a_notion_is_loaded_from_a_file(file):
    notion = load_notion(f"{file}:nearly").with_values({"alpha": "1/2"})
    report = subdiv.check(subdiv.Instance([[2, 1], [2, 1]]), [[1, 0], [0, 1]], notions=[notion])
    assert (notion.label, report.notions) == ("1/2-nearly EF", {"nearly(alpha=1/2)": True})
    with pytest.raises(InputError, match=r"put @subdiv\.notion above its def"):
        load_notion(f"{file}:to_first")


def test_workers_get_the_formulas_and_run_no_code_for_a_notion(file, monkeypatch):
    words = [f"plugins.notions.nearly={file}:nearly", "algorithms=[highest(nearly)]", *FEW]
    plan = make_plan(experiment := load_experiment(words))
    plugins = pickle.loads(pickle.dumps(plugins_in_use(experiment, plan)))
    monkeypatch.setattr(plugin, "supervisor_of", None)
    instances = CellRange(next(iter(plan.cells.values())), 0, 1)
    (chunk,) = compute(Job(instances, ("highest(nearly)",), plugins=plugins, notions=("nearly",)))
    (row,) = chunk.results.to_pylist()
    assert row["nearly"] == (row["value"] >= 1)


def test_an_edit_binds_only_the_rows_that_use_the_notion(run, file, capsys):
    words = (*FEW, f"plugins.notions.nearly={file}:nearly", "notions=[]")
    words += ("algorithms=[round_robin,exists(ef),exists(nearly)]",)
    assert sweep(run, *words) == 0
    before = rows(run).groupby("algorithm").status.agg(lambda s: (s == "none_exists").sum())
    assert before["exists(nearly)"] == before["exists(ef)"] > 0
    file.write_text(FILE.format(slack=0).replace("nearly EF", "almost EF"))
    assert sweep(run, *words) == 0
    assert open_stored(run).questions["exists(nearly)"] == "existence of almost EF"
    file.write_text(FILE.format(slack="me.total"))
    message = refusal(run, capsys, *words)
    assert "your notion nearly has changed" in message
    assert "'replace=[exists(nearly)]'" in message
    assert sweep(run, *words, "replace=[exists(nearly)]") == 0
    assert "Reusing 24 of these rows" in capsys.readouterr().out
    assert set(rows(run).query("algorithm == 'exists(nearly)'").status) == {"ok"}
    (old,) = (run / "replaced").iterdir()
    assert len(list(old.glob("findings/none_exists-exists-nearly_*"))) == before["exists(nearly)"]
    assert len(list(run.glob("findings/*"))) == before["exists(ef)"]
    index = rows(old).query("status == 'none_exists'").instance.iloc[0]
    assert main(["replay", str(old), "--instance", str(index)]) == 0


def test_other_notions_or_versions_are_refused_until_replaced(run, capsys, monkeypatch):
    words = (*FEW, "algorithms=[round_robin,count(efx)]")
    assert sweep(run, *words, "notions=[ef1,prop1]") == 0
    assert sweep(run, *words, "notions=[prop1,efm,ef1]", "instances=13") == 0
    assert "'notions=[ef1,prop1]'" in refusal(run, capsys, *words)
    monkeypatch.setitem(NOTION_VERSIONS, "efx", 2)
    message = refusal(run, capsys, *words, "notions=[ef1,prop1]")
    assert "notion efx: the rows are from version 1" in message
    assert "'replace=[count(efx)]'" in message
    assert sweep(run, *words, "notions=eq1", "replace=[count,round_robin]") == 0
    assert list(rows(run).columns[-2:]) == ["value", "eq1"]
    monkeypatch.setattr(compatibility, "QUESTIONS_VERSION", 2)
    assert "count(efx): the rows are from version 1" in refusal(run, capsys, *words, "notions=eq1")


def test_a_changed_verdict_is_found_in_the_sample_after_an_upgrade(run, capsys, monkeypatch):
    words = (*FEW, "algorithms=max_welfare", "notions=efx")
    assert sweep(run, *words) == 0
    for module in compatibility, recheck:
        monkeypatch.setattr(module, "code_digest", lambda: "edited")
    monkeypatch.setitem(NOTIONS, "efx", replace(NOTIONS["efx"], tracer=NOTIONS["efk"].tracer))
    assert "has efx True, not False" in refusal(run, capsys, *words)


def test_the_summary_status_and_replay_show_notions_and_answers(run, capsys):
    words = (*FEW, "algorithms=[max_welfare,count(ef)]", "notions=[efx(alpha=9/10)]")
    assert sweep(run, *words) == 0
    table = rows(run)
    counts, rate = table.value.dropna(), table[table.algorithm == "max_welfare"].iloc[:, -1].mean()
    answers = f"count(ef) {(counts > 0).sum()} {(counts == 0).sum()} 0 {counts.mean():.4f} number"
    summary = capsys.readouterr().out
    assert main(["status", str(run)]) == 0
    for text in summary, capsys.readouterr().out:
        lines = [" ".join(line.split()) for line in text.splitlines()]
        assert any(line.startswith(answers) for line in lines)
        titles, first = next(lines[i : i + 2] for i, line in enumerate(lines) if "ratio" in line)
        assert (titles.split()[-3], first.split()[-2]) == ("9/10-EFX", f"{rate:.1%}")
    manifest = json.loads((run / "manifest.json").read_text())
    assert manifest["questions"] == {"count(ef)": "number of EF allocations"}

    found = table[table.value > 0].iloc[0]
    assert main(["replay", str(run), f"--instance={found.instance}", "--algorithm=count(ef)"]) == 0
    output = capsys.readouterr().out
    assert f"Answer: {found.value:g}\n" in output
    assert "9/10-EFX" in output
    stored = open_stored(run)
    (row,) = stored_rows(stored, cell := stored.cells[found.cell], found.instance, "count(ef)")
    assert not replay(stored, cell, [row | {"value": found.value + 1}]).confirmed


def test_a_metric_keeps_a_name_that_became_a_column(run, file):
    file.write_text("def seven(instance, allocation):\n    return 7\n")
    keys = KEYS | {"plugins": {"metrics": dict.fromkeys(NEW_NAMES, f"{file}:seven")}, "output": run}
    stored = run_sweep(**keys, algorithms=["round_robin"])
    assert (stored.results(NEW_NAMES) == 7).all(axis=None)
    assert (rows(run)[NEW_NAMES] == 7).all(axis=None)
    with pytest.raises(InputError, match="rename that metric"):
        run_sweep(**keys, algorithms=["round_robin", subdiv.count("ef")])
    assert open_run(run).algorithms == ["round_robin"]
