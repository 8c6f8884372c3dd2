import json
import re
import signal
from fractions import Fraction

import numpy as np
import pytest

import subdiv
from pipeline import open_run, run_search, run_sweep
from pipeline.search.best_so_far import BestSoFar
from subdiv.search import annealing, shrinking
from subdiv.search.annealing import Chain
from tests.support.commands import saved, subdiv_command
from tests.support.samples import instance
from tests.support.sweeps import assert_same_rows, rows, snapshot

SMALL = {
    "algorithms": ["round_robin"],
    "agents": 2,
    "goods": 4,
    "divisible": 0,
    "instances": 2,
    "evaluations": 1000,
    "workers": 0,
}


@pytest.fixture(autouse=True)
def brief_shrinking(monkeypatch):
    """Each trial is an exact check, and few of these tests look at how small the result is."""
    monkeypatch.setattr(annealing, "MOST_TRIALS", 12)


@pytest.fixture
def full_shrinking(brief_shrinking, monkeypatch):
    monkeypatch.setattr(annealing, "MOST_TRIALS", shrinking.MOST_TRIALS)


def command(goal, folder, **keys):
    keys = SMALL | keys | {"output": folder}
    words = [f"{key}={value}".replace("'", "") for key, value in keys.items() if value is not None]
    return subdiv_command("search", goal, *words)


def search(goal, folder, **keys):
    keys = {key: value for key, value in (SMALL | keys).items() if value is not None}
    return run_search(goal, output=folder, quiet=True, **keys)


@pytest.mark.usefixtures("full_shrinking")
def test_a_search_writes_its_worst_case_and_the_pipeline_serves_it(tmp_path):
    code, out, _ = command("lowest_ratio", tmp_path)
    best = subdiv.read_instance(tmp_path / "best.json")
    assert code == 0
    assert subdiv.check(best, subdiv.allocate(best, "round_robin")).mms_ratio == Fraction(1, 2)
    assert (len(best.goods), max(map(max, best.values))) == (3, 2)
    assert "Best so far, from chain 0: round_robin has an MMS ratio of 1/2" in out
    assert int(re.search(r"(\d+)% in the mathematics", out)[1]) > 10
    assert (tmp_path / "best.txt").read_text() in out
    assert "round_robin has an MMS ratio of 1/2" in out
    assert "2 chains with 2 agents and 4 goods, and up to 1,920 evaluations" in out
    assert r"Agent~$2$ & ind, $" in (tmp_path / "best.tex").read_text()
    assert set(rows(tmp_path)["distribution"]) == {"search"}
    assert len(rows(tmp_path, "instances")) == 2
    replay = out.partition("before shrinking: subdiv ")[2].splitlines()[0].split()
    assert subdiv_command(*replay).code == 0


def test_resuming_extending_and_repeating_give_the_same_rows(tmp_path):
    whole, parts, repeated = (tmp_path / name for name in ("whole", "parts", "repeated"))
    command("lowest_ratio", whole, instances=3)
    for count in (1, 3):
        command("lowest_ratio", parts, instances=count)
    before = snapshot(parts / "results")
    assert "Nothing is left" in command("lowest_ratio", parts, instances=3).out
    assert snapshot(parts / "results") == before
    assert (parts / "best.json").read_text() == (whole / "best.json").read_text()
    subdiv_command(
        "search", "lowest_ratio", f"experiment={whole}/config.yaml", f"output={repeated}"
    )
    for other in parts, repeated:
        assert_same_rows(whole, other, ("results", "instances"))


def test_each_search_has_a_default_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed in (0, 0, 1):
        assert command("lowest_ratio", None, seed=seed, instances=1, evaluations=1).code == 0
    assert len(list(tmp_path.glob("outputs/lowest_ratio-round_robin-*/best.json"))) == 2


def test_finding_nothing_is_said_with_the_effort_and_leaves_no_instance(tmp_path):
    saved(tmp_path, "best.json", "of an earlier search")
    code, out, _ = command("violation", tmp_path, notion="ef1m")
    assert (code, (tmp_path / "best.json").exists()) == (0, False)
    assert "Nothing was found" in out
    assert "1,920 evaluations" in (tmp_path / "best.txt").read_text()


def test_a_question_is_answered_no(tmp_path):
    worst = search("none_exists", tmp_path, algorithms=["exists_complete_efm"], divisible=0.3)
    assert subdiv.find_non_wasteful(worst.instance).status == "none_exists"
    assert len(worst.instance.goods) == 3


@subdiv.notion
def no_envy(me, mine, theirs, alpha=1):
    return me.value(mine) >= alpha * me.value(theirs)


def test_an_own_notion_is_asked_about_or_broken(tmp_path):
    question = subdiv.exists(no_envy)
    worst = search("none_exists", tmp_path / "a", algorithms=[question], instances=1)
    assert question(worst.instance).status == "none_exists"
    half = {"function": no_envy, "alpha": Fraction(1, 2)}
    worst = search("violation", tmp_path / "b", notion=half, instances=1)
    allocation = subdiv.allocate(worst.instance, "round_robin")
    assert subdiv.check(worst.instance, allocation, notions=[half]).notions == {
        "no_envy(alpha=1/2)": False
    }
    assert rows(tmp_path / "b")["no_envy(alpha=1/2)"].tolist() == [False]


def test_an_edited_notion_gets_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for factor in (1, 1, 2):
        source = f"def mine(me, mine):\n    return {factor} * me.value(mine) >= me.total\n"
        saved(tmp_path, "own.py", f"import subdiv\n@subdiv.notion\n{source}")
        keys = {"plugins.notions.mine": "own.py:mine", "instances": 1, "evaluations": 64}
        assert command("violation", None, notion="mine", **keys).code == 0
    assert len(list(tmp_path.glob("outputs/violation-round_robin-*/best.json"))) == 2


def test_a_violation_is_not_announced_as_none(tmp_path):
    code, out, progress = command("violation", tmp_path, notion="ef")
    assert (code, "0 violations" in out, "left" in progress) == (0, False, False)
    assert "2 chains found such an instance" in out


def test_an_own_metric_of_any_sign_is_lowered(tmp_path):
    def lead(instance, allocation):
        pairs = zip(instance.values, allocation.shares, strict=True)
        first, second = (np.dot(values, parts) for values, parts in pairs)
        return float((second - first) / (first + second + 1)) - 5

    worst = search("lowest", tmp_path, measure=lead, instances=1, evaluations=320)
    allocation = subdiv.allocate(worst.instance, "round_robin")
    assert worst.value == lead(worst.instance, allocation) < -5.9
    assert "lead is a float" in worst.account


def test_a_question_is_searched_for_its_value_by_default(tmp_path):
    question = subdiv.price("utilitarian", of=["ef1"])
    worst = search("highest", tmp_path, algorithms=[question], goods=3, evaluations=640)
    assert worst.value == question(worst.instance).value > 1
    assert f"has value = {worst.value}" in worst.account


def test_until_found_gives_the_first_hit_whichever_chains_have_ended(tmp_path, monkeypatch):
    keys = {"notion": "efx", "goods": [3, 4], "evaluations": 1, "instances": 40, "seed": 1}
    search("violation", tmp_path / "all", **keys)
    table = rows(tmp_path / "all").sort_values(["instance", "goods"])
    first = table[~table["efx"]].iloc[0]
    assert 0 < first["instance"] < 39
    # These chains are so short that a shard, or the pause between two looks, could hold them all.
    monkeypatch.setattr("pipeline.driver.scheduler.Scheduler._target_seconds", lambda *_: 1e-6)
    monkeypatch.setattr("pipeline.search.best_so_far._PAUSE", 0)
    results = [search("violation", tmp_path / n, until_found=True, **keys) for n in ("all", "new")]
    assert results[0].account.replace("/all", "/new") == results[1].account
    assert f"--cell {first['cell']} --instance {first['instance']}" in results[0].account
    assert len(rows(tmp_path / "new")) < 80
    before = snapshot(tmp_path / "new" / "results")
    assert command("violation", tmp_path / "new", until_found="true", **keys).code == 0
    assert snapshot(tmp_path / "new" / "results") == before


@pytest.mark.parametrize(("owner", "step"), [(Chain, "shrink"), (BestSoFar, "look")])
def test_ctrl_c_keeps_the_best_so_far(tmp_path, monkeypatch, owner, step):
    original = getattr(owner, step)

    def interrupted(*arguments):
        original(*arguments)
        signal.raise_signal(signal.SIGINT)

    with monkeypatch.context() as patch:
        patch.setattr(owner, step, interrupted)
        code, out, _ = command("violation", tmp_path, notion="ef", instances=3)
    best = subdiv.read_instance(tmp_path / "best.json")
    assert (code, "The best so far is kept in" in out) == (130, True)
    assert not subdiv.check(best, subdiv.allocate(best, "round_robin")).ef
    assert "has not ended" in (tmp_path / "best.txt").read_text()
    assert command("violation", tmp_path, notion="ef", instances=3).code == 0
    assert "has not ended" not in (tmp_path / "best.txt").read_text()


@pytest.mark.parametrize(("goal", "resumes"), [("lowest_ratio", True), ("violation", False)])
def test_a_run_of_version_1_resumes_unless_its_chains_have_changed(tmp_path, goal, resumes):
    command(goal, tmp_path, instances=1, evaluations=64)
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    manifest["code"]["distribution search"]["version"] = "1"
    saved(tmp_path, "manifest.json", json.dumps(manifest))
    code, _, message = command(goal, tmp_path, evaluations=64)
    assert (code, "add output=ANOTHER_FOLDER" in message) == ((0, False) if resumes else (2, True))


def test_each_algorithm_and_size_gets_its_own_chains_and_files(tmp_path):
    worst = search(
        "lowest_ratio", tmp_path, algorithms=["round_robin", "max_welfare"], goods=[3, 4]
    )
    assert (worst.value, len(list(tmp_path.glob("best/*.json")))) == (0, 4)
    assert rows(tmp_path).groupby("cell")["algorithm"].nunique().tolist() == [1] * 4
    assert "one of 4 cells. Together they had 8 chains, and up to 7,680" in worst.account


@pytest.mark.parametrize(
    ("keys", "holds"),
    [
        ({"distribution": "binary"}, lambda values, _: set(values.flat) <= {0, 1}),
        (
            {"distribution": "bivalued", "distribution.high": 9},
            lambda values, _: set(values.flat) <= {1, 9},
        ),
        ({"distribution": "identical"}, lambda values, _: (values == values[0]).all()),
        ({"zeros": 0}, lambda values, flags: values.all() and not flags.any()),
        (
            {"zeros": 0, "divisible": 0.5, "divisibility": "objective"},
            lambda _, flags: flags.any() and (flags == flags[0]).all(),
        ),
    ],
)
@pytest.mark.usefixtures("full_shrinking")
def test_a_search_stays_within_what_was_asked(tmp_path, keys, holds):
    worst = search("lowest_ratio", tmp_path, instances=1, **keys)
    for each in worst.instance, open_run(worst.output).instance(None, 0):
        assert holds(np.array(each.values), np.array(each.divisible))


def test_chains_start_from_a_file_or_from_the_worst_rows_of_a_run(tmp_path):
    start = instance("50 50 1 1 1 / 50 50 1 1 1 / 50 50 1 1 1")
    subdiv.write_instance(start, tmp_path / "start.csv")
    once = {"agents": None, "goods": None, "evaluations": 1}
    worst = search("lowest_ratio", tmp_path / "a", start=tmp_path / "start.csv", **once)
    assert open_run(worst.output).instance(None, 0).values == start.values
    files = {"distribution": {"name": "files", "path": tmp_path / "start.csv"}}
    assert search("lowest_ratio", tmp_path / "files", **files, **once).instance == worst.instance
    keys = {key: value for key, value in SMALL.items() if key != "evaluations"}
    keys |= {"distribution": "uniform", "instances": 50, "output": tmp_path / "sweep"}
    sample = run_sweep(**keys, quiet=True)
    search("lowest_ratio", tmp_path / "b", start=sample, **once)
    assert rows(tmp_path / "b")["mms_ratio"].tolist() == sorted(sample.results()["mms_ratio"])[:2]


def test_an_own_algorithm_is_held_to_its_guarantee_with_the_same_random_numbers(tmp_path):
    def lottery(instance, rng):
        owners = rng.permutation(len(instance.goods)) % 2
        return [[int(owner == agent) for owner in owners] for agent in range(2)]

    entry = {"function": lottery, "guarantee": {"mms": "1/100"}}
    worst = search("violation", tmp_path, algorithms=[entry], instances=3)
    assert "not 1/100-MMS" in worst.account
    assert not rows(tmp_path)["guarantee_met"].any()


def test_a_failure_of_an_own_algorithm_is_the_worst_case(tmp_path):
    def fragile(instance):
        return subdiv.allocate(instance, "round_robin") if 1 / min(instance.values[0]) else None

    worst = search("lowest_ratio", tmp_path, algorithms=[fragile], instances=1)
    assert "fragile fails" in worst.account
    assert "ZeroDivisionError" in worst.account
    assert (worst.value, min(worst.instance.values[0])) == (None, 0)
    assert rows(tmp_path)["status"].tolist() == ["error"]


@pytest.mark.parametrize(
    ("goal", "keys", "cause"),
    [
        ("lowest_rate", {}, "Did you mean lowest_ratio"),
        ("lowest", {}, "name a column with measure="),
        ("lowest", {"measure": "nsah"}, "Did you mean nash"),
        ("lowest", {"measure": "value"}, "leaves the column value empty"),
        ("highest", {"measure": "seconds"}, "could not resume"),
        ("lowest_ratio", {"measure": "nash"}, "goals lowest and highest"),
        ("lowest_ratio", {"until_found": "true"}, "until_found is for"),
        ("violation", {"until_found": "maybe"}, "true or false"),
        ("violation", {"notion": "cap(goods=[7])"}, "names good 7"),
        ("none_exists", {"algorithms": '["highest(ef)"]'}, "always has an answer"),
        ("lowest_ratio", {"evaluation": 5}, "Did you mean evaluations"),
        ("none_exists", {}, "needs a question"),
        ("none_exists", {"algorithms": None}, "name what to search against"),
        ("lowest_ratio", {"algorithms": ["exists_complete_efm"]}, "no ratio to lower"),
        ("violation", {"algorithms": ["naive_cut_and_choose"], "notion": "fair"}, "unknown notion"),
        ("lowest_ratio", {"notion": "efm"}, "goal violation"),
        ("lowest_ratio", {"evaluations": 0}, "evaluations must be from 1"),
        ("lowest_ratio", {"segments": 2}, "no cakes"),
        ("lowest_ratio", {"goods": 5000}, "at most 1,000 values"),
        ("lowest_ratio", {"replace": ["round_robin"]}, "cannot be replaced"),
        ("lowest_ratio", {"start": "missing.csv"}, "missing.csv"),
        ("lowest_ratio", {"distribution.start": '"1 1d / 1 1"'}, "has a divisible good"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(tmp_path, goal, keys, cause):
    code, _, message = command(goal, tmp_path / "run", **keys)
    assert (code, cause in message, (tmp_path / "run").exists()) == (2, True, False), message
