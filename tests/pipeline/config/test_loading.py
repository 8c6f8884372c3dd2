import os
import re
import shutil
from pathlib import Path

import hydra
import numpy as np
import pytest
import yaml

from pipeline.config import experiment_from_keys, load_experiment
from pipeline.config.files import BUILT_IN
from pipeline.config.schema import KEYS
from pipeline.driver.plan import make_plan
from subdiv.errors import InputError
from tests.support.commands import subdiv_command


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
        return path

    return write


def only_block(*words, config_dir=None):
    (block,) = load_experiment(words, config_dir).blocks
    return block


def test_the_default_experiment_is_the_promised_one():
    experiment = load_experiment([])
    plan = make_plan(experiment)
    assert experiment.options.output == "outputs/default"
    assert plan.instances >= 250_000
    assert {cell.agents for cell in plan.cells.values()} == {2, 3, 4, 5}
    assert set(plan.algorithms) == {
        *("mms_two_agents", "mms_three_agents", "mms_half", "mms_polished", "efxm_charity"),
        *("ef1m_round_robin", "round_robin", "equal_split", "max_welfare", "naive_cut_and_choose"),
    }


def test_the_defaults_file_names_every_key():
    keys = set(yaml.safe_load((BUILT_IN / "config.yaml").read_text())) - {"defaults"}
    assert keys | {"experiment", "distribution", "cluster"} == set(KEYS)


@pytest.mark.parametrize(
    ("word", "values"),
    [
        ("agents=2,3", [2, 3]),
        ("agents=[2, 3, 2]", [2, 3]),
        ("+agents=range(2,8,2)", [2, 4, 6]),
        ("goods=range(5,2,-1)", [5, 4, 3]),
        ("goods=1e2", [100]),
        ("divisible=range(0,0.4,0.1)", [0.0, 0.1, 0.2, 0.3]),
        ("divisible=0,0.0,1", [0.0, 1.0]),
        ("node_budget=null,10", [None, 10]),
        ("divisibility=objective,'independent'", ["objective", "independent"]),
    ],
)
def test_every_way_to_write_a_sweep(word, values, write):
    key, _, text = word.lstrip("+").partition("=")
    write("mine.yaml", f"{key}: {text}")
    assert repr(only_block(word).axes[key]) == repr(values)
    assert repr(only_block("experiment=mine.yaml").axes[key]) == repr(values)


def test_a_parameter_goes_to_each_distribution_that_has_it():
    block = only_block("distribution=uniform,dirichlet", "distribution.concentration=range(1,3)")
    uniform, dirichlet = block.distributions
    assert "concentration" not in uniform.parameters
    assert dirichlet.parameters["concentration"] == [1.0, 2.0]


def test_a_list_parameter_is_swept_by_a_list_of_lists():
    def scores(text):
        block = only_block("distribution=files", f"distribution.category_scores={text}")
        return block.distributions[0].parameters["category_scores"]

    assert scores("[3,1]") == [[3, 1]]
    assert scores("[3,1],[2,1]") == [[3, 1], [2, 1]]


@pytest.mark.parametrize("path", ["données/a=b", "runs/007", "my runs/x (2)", "d/[ab]*.csv"])
def test_paths_need_no_quotes(path):
    experiment = load_experiment(
        [f"output={path}", "distribution=files", f"distribution.path={path}"]
    )
    assert experiment.options.output == path
    assert experiment.blocks[0].distributions[0].parameters["path"] == [os.path.abspath(path)]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("agent=3", "Did you mean agents?"),
        ("+typo=1", "Choose from: experiment, distribution"),
        ("agents", "write key=value"),
        ("agents=", "has no value"),
        ("agents=two", "agents must be a whole number"),
        ("agents=2.5", "agents must be a whole number"),
        ("agents=0", "agents must be from 1"),
        ("agents=[]", "empty list"),
        ("agents=[2,3", "cannot read agents"),
        ("agents=range(3,3)", "is empty"),
        ("agents=range(1,3,0)", "step other than 0"),
        ("divisible=interval(0,1)", "no finite list"),
        ("divisible=nan", "finite number"),
        ("epsilon=1", "below 1"),
        ("pareto=yes", "Choose from: skip, check, improve"),
        ("divisibility=x", "independent"),
        ("distribution=unifrom", "Did you mean uniform?"),
        ("distribution=uniform distribution.alpha=1", "Choose from: low, high"),
        ("algorithms=[mms_hal]", "Did you mean mms_half?"),
        ("algorithms=[]", "algorithms is empty"),
        ("algorithms=mms_two_agents agents=3,4", "needs 2 agents, not 3 or 4"),
        ("workers=100000", "workers must be at most"),
        ("metrics=gini", "unknown metric"),
        ("instances=10,20", "cannot be swept"),
        ("instances=0", "instances must be from 1"),
        ("workers=-1", "workers must be from 0"),
        ("dry_run=maybe", "true or false"),
        ("cluster=slurm", "Choose from: existing, local"),
        ("cluster.adress=x", "Did you mean address?"),
        ("experiment=nope", "open_questions, paper"),
        ("experiment=nope.yaml", "no experiment file"),
        ("seed=range(0,1000000000000)", "past the limit"),
        ("seed=range(0,1000) goods=range(1,1000)", "past the limit"),
        ("seed=${nope}", "nope"),
        ("output=${hydra:runtime.cwd}/run", "has no value here"),
        ("seed=glob(*)", "no finite list"),
        ("distribution=glob(zz*)", "matches none of"),
        ("distribution=uniform distribution.high=glob(*)", "no finite list"),
        ("replace=[mms_hal]", "Did you mean mms_half?"),
        ("figures=3", "figures must be a mapping"),
        ("algorithms.mms_half.speed=2", "unknown parameter of mms_half"),
        ("algorithms.greedy.speed=2", "unknown algorithm in algorithms.greedy.speed"),
        ("algorithms.speed=2", "algorithms.NAME.PARAMETER"),
        ("goods=3*n", "cannot read 'n' in goods"),
        ("goods=3agents", "such as 2*agents-1"),
        ("goods=goods+1", "cannot read 'goods' in goods"),
        ("goods=agents/2 agents=3", "goods=agents/2 at agents=3 gives 3/2"),
        ("goods=agents-3 agents=2", "gives -1"),
        ("goods=1//(agents-2) agents=2", "divides by zero"),
        ("goods=agents**9**9**9", "a power must be whole"),
        ("goods=(agents*999)**60", "far too large"),
        ("goods=2*agents agents=goods-1", "depend on each other"),
        ("goods=range(agents,3) agents=3", "is empty"),
        ("goods=range(agents,10**9)", "past the limit"),
        ("goods=open('agents','w')", "cannot read"),
        ("goods=agents.real", "cannot read"),
    ],
)
def test_bad_overrides_are_refused(words, message):
    with pytest.raises(InputError, match=re.escape(message)):
        make_plan(load_experiment(words.split()))


BOMB = "a0: &a0 [1,1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i},*a{i}]\n" for i in range(40))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("agent: 3", "Did you mean agents?"),
        ("- 1", "key: value"),
        ("agents: [2", "line 1"),
        ("agents: 2\nagents: 3", "duplicate key"),
        ("agents: [range(2,4)]", "quote a range()"),
        ("grids: [{workers: 2}]", "unknown key in grids"),
        ("grids: {agents: 2}", "list of blocks"),
        ("distribution: {high: 5}", "needs a name"),
        ("distribution: {name: uniform, top: 5}", "parameter of uniform"),
        ("distribution.top: 5", "parameter of uniform"),
        ("defaults: [nope]", "experiment/nope"),
        ("experiment: {agents: 2}", "must be this experiment's name"),
        ("instances: 'many'", "instances must be a whole number"),
        ("algorithms: [{speed: 2}]", "needs a name"),
        ("algorithms: [mine(a=1,b=2)]", "quote an id"),
        ("goods: [range(agents,9)]", "quote a range()"),
        ("plugins: [x]", "plugins must look like"),
        pytest.param(BOMB, "expands to more than", id="alias bomb"),
    ],
)
def test_bad_files_are_refused(text, message, write):
    write("mine.yaml", text)
    with pytest.raises(InputError, match=re.escape(message)):
        load_experiment(["experiment=mine.yaml"])


BLOCKS = """
instances: 5
algorithms: [round_robin]
grids:
  - {agents: [2, 3], goods: 4}
  - {agents: 2, goods: 4, instances: 9, algorithms: [mms_half]}
  - distribution: [binary, {name: uniform, high: [5, 9]}]
"""


def test_blocks_have_their_own_sizes_instances_and_algorithms(write):
    write("blocks.yaml", BLOCKS)
    plan = make_plan(load_experiment(["experiment=blocks.yaml"]))
    assert [planned.by_algorithm for planned in plan.planned.values()] == [
        {"round_robin": 5, "mms_half": 9},
        *[{"round_robin": 5}] * 4,
    ]
    overridden = make_plan(load_experiment(["experiment=blocks.yaml", "instances=1"]))
    assert overridden.instances == 5


def test_the_resolved_config_is_an_experiment_that_gives_the_same_plan(write):
    write("blocks.yaml", BLOCKS)
    first = load_experiment(["experiment=blocks.yaml", "seed=1,2", "cluster=existing"])
    write("config.yaml", yaml.safe_dump(first.resolved))
    again = load_experiment(["experiment=config.yaml"])
    assert again.resolved == first.resolved
    assert make_plan(again) == make_plan(first)


def test_experiments_sweep_together(write):
    write("a.yaml", "agents: 2")
    write("b.yaml", "agents: 4")
    both = load_experiment(["experiment=a.yaml,b.yaml"])
    assert [block.axes["agents"] for block in both.blocks] == [[2], [4]]
    assert both.options.output == "outputs/a+b"
    write("b.yaml", "save_instances: true")
    with pytest.raises(InputError, match="disagree on save_instances"):
        load_experiment(["experiment=a.yaml,b.yaml"])


def test_hydra_defaults_lists_and_interpolation_work(write):
    write("réglages 1/distribution/coarse.yaml", "name: uniform\nhigh: 5")
    write("réglages 1/experiment/base.yaml", "goods: 7\nseed: ${goods}")
    write(
        "réglages 1/experiment/mine.yaml",
        "# @package _global_\ndefaults:\n- base\n- override /distribution: coarse\n"
        "- override /cluster: existing\n- _self_\ndistribution: {low: 2}",
    )
    experiment = load_experiment(["experiment=mine", "goods=8"], "réglages 1")
    (block,) = experiment.blocks
    assert block.axes["seed"] == [8]
    assert block.distributions[0].parameters == {"low": [2], "high": [5]}
    assert experiment.cluster.mode == "existing"
    by_path = only_block("experiment=réglages 1/experiment/base.yaml", "distribution=coarse")
    assert by_path.distributions[0].parameters["high"] == [5]


@pytest.mark.parametrize(
    ("file", "word"),
    [
        ("experiment/default.yaml", "agents=2"),
        ("experiment/default.yaml", "experiment=child"),
        ("distribution/uniform.yaml", "distribution=uniform"),
        ("cluster/local.yaml", "agents=2"),
    ],
)
def test_neither_folder_hides_a_file_of_the_other(file, word, write):
    write("own/experiment/child.yaml", "defaults: [default]")
    write(f"own/{file}", "seed: 5")
    with pytest.raises(InputError, match="has the name of a built-in"):
        load_experiment([word], "own")


def test_an_own_primary_config_is_not_ignored_in_silence(write):
    write("own/experiment/mine.yaml", "seed: 5")
    write("own/config.yaml", "seed: 6")
    with pytest.raises(InputError, match="would be ignored"):
        load_experiment(["experiment=mine"], "own")


def test_a_conf_folder_nearby_serves_only_names_that_are_not_built_in(write):
    write("conf/config.yaml", "learning_rate: 0.1")
    write("conf/experiment/default.yaml", "seed: 5")
    write("conf/experiment/mine.yaml", "seed: 6")
    built_in = load_experiment([])
    assert built_in.blocks[0].axes["seed"] == [0]
    assert "is the built-in experiment" in built_in.notes[0]
    assert only_block("experiment=conf/experiment/default.yaml").axes["seed"] == [5]
    assert only_block("experiment=mine").axes["seed"] == [6]


def test_a_copy_of_an_earlier_config_folder_still_serves(tmp_path):
    shutil.copytree(BUILT_IN, "own")
    for name, later in [("config.yaml", "figures"), ("distribution/uniform.yaml", "high")]:
        file = tmp_path / "own" / name
        file.write_text(re.sub(f"(?m)^{later}:.*", "# not yet", file.read_text()))
    assert load_experiment([], "own", "config").resolved == load_experiment([]).resolved


@pytest.mark.parametrize(
    ("goods", "sizes"),
    [
        ("3*agents", [(2, 6), (4, 12)]),
        ("2 * agents - 1", [(2, 3), (4, 7)]),
        ("[4, agents**2, (agents+1)//2]", [(2, 4), (2, 1), (4, 4), (4, 16), (4, 2)]),
        ("1.5*agents,5", [(2, 3), (2, 5), (4, 6), (4, 5)]),
        ("range(agents,2*agents,2)", [(2, 2), (4, 4), (4, 6)]),
        ("2*${instances}+agents", [(2, 8), (4, 10)]),
    ],
)
def test_a_formula_gives_the_cells_of_its_numbers(goods, sizes, write):
    plain = {"instances": 3, "grids": [{"agents": n, "goods": m} for n, m in sizes]}
    write("plain.yaml", yaml.safe_dump(plain))
    write("top.yaml", f"instances: 3\nagents: [2, 4]\ngoods: {goods}")
    write("block.yaml", f"instances: 3\ngrids:\n- agents: [2, 4]\n  goods: {goods}")
    typed = load_experiment(["experiment=top.yaml", f"goods={goods}"])
    write("stored.yaml", yaml.safe_dump(typed.resolved))
    from_files = [
        load_experiment([f"experiment={n}.yaml"]) for n in ("plain", "top", "block", "stored")
    ]
    assert {tuple(make_plan(each).cells) for each in from_files} == {tuple(make_plan(typed).cells)}


def test_agents_may_depend_on_goods():
    assert only_block("goods=6,9", "agents=goods//3").sizes == ((2, 6), (3, 9))


def test_python_values_give_the_experiment_that_words_give(write):
    write("own/experiment/mine.yaml", "seed: 5")
    keys = {
        "experiment": "mine",
        "config_dir": Path("own"),
        "agents": range(2, 4),
        "goods": (np.int64(6), "4*agents"),
        "divisible": np.linspace(0, 1, 11),
        "zeros": np.float32(0.1),
        "distribution": {"name": "uniform", "low": np.array(2)},
        "distribution.high": {10, 9},
        "save_instances": np.True_,
        "output": Path("runs/007"),
    }
    words = (
        "experiment=mine agents=2,3 goods=6,4*agents divisible=range(0,1.05,0.1) zeros=0.1 "
        "distribution.low=2 distribution.high=9,10 save_instances=true output=runs/007"
    )
    expected = load_experiment(words.split(), "own").resolved
    assert repr(experiment_from_keys(keys).resolved) == repr(expected)


def test_blocks_from_python_override_the_keys_beside_them():
    experiment = experiment_from_keys({"instances": 7, "grids": [{}, {"instances": 2}]})
    assert [block.instances for block in experiment.blocks] == [7, 2]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"agent": 3}, "Did you mean agents"),
        ({"agents": object()}, "agents cannot be"),
        ({"seed": range(10**12)}, "than the limit"),
    ],
)
def test_bad_python_values_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        experiment_from_keys(keys)


def test_replace_is_not_stored_and_figures_are_stored_as_they_are(write):
    for_report = {"figures": {"mine": {"x": "goods"}}, "labels": {"greedy(cut=0.3)": "$G$"}}
    write("mine.yaml", yaml.safe_dump(for_report))
    experiment = load_experiment(["experiment=mine.yaml", "replace=[mms_half,mms_half]"])
    assert experiment.options.replace == ("mms_half",)
    assert "replace" not in experiment.resolved
    assert for_report.items() <= experiment.resolved.items()


@pytest.mark.parametrize(
    "entry", ["/experiment/paper", "experiment/paper", "/experiment: paper", "sub/between"]
)
def test_every_spelling_of_an_included_experiment_gives_its_cells(entry, write):
    write("own/experiment/sub/between.yaml", "defaults: [/experiment/paper]")
    write("own/experiment/mine.yaml", f"defaults: [{entry}]")
    mine = load_experiment(["experiment=mine"], "own")
    assert mine.blocks == load_experiment(["experiment=paper"]).blocks
    assert mine.options.output == "outputs/mine"


def test_every_distribution_that_glob_matches_can_be_planned():
    plan = make_plan(load_experiment(["distribution=glob(*)", "divisible=0.3"]))
    assert len({cell.distribution for cell in plan.cells.values()}) > 10


def test_glob_picks_among_the_names_of_its_key():
    block = only_block(
        "distribution=glob(*,exclude=[ex*,con*])",
        "algorithms=[glob(mms_t*),round_robin]",
        "divisibility=glob(*ive)",
    )
    names = {each.name for each in block.distributions}
    assert {"uniform", "binary"} <= names
    assert not names & {"exponential", "files"}
    assert {"mms_two_agents", "mms_three_agents", "round_robin"} <= set(block.algorithms)
    assert "mms_half" not in block.algorithms
    assert block.axes["divisibility"] == ["objective"]


@pytest.mark.parametrize(
    ("text", "words", "output", "note"),
    [
        ("hydra: {run: {dir: there}}", [], "there", "hydra.run.dir is taken as"),
        ("defaults: [base]", [], "there", "hydra.sweep.dir is taken as"),
        ("output: file", ["hydra.run.dir=there"], "there", "hydra.run.dir is taken as"),
        ("defaults: [base]", ["output=mine"], "mine", "composes the config: hydra.sweep.dir"),
        ("hydra: {run: {dir: .}}", [], "outputs/mine", "composes the config: hydra.run.dir"),
        ("defaults: [override hydra/launcher: joblib]", [], "outputs/mine", "hydra/launcher"),
    ],
)
def test_hydras_own_settings_are_used_or_named(text, words, output, note, write):
    write("own/experiment/base.yaml", "hydra: {sweep: {dir: there}}")
    write("own/experiment/mine.yaml", text)
    experiment = load_experiment(["experiment=mine", *words], "own")
    assert experiment.options.output == output
    assert note in experiment.notes[0]


def test_hydras_folder_does_not_strand_a_run_of_subdiv_0_1(write):
    write("mine.yaml", "hydra: {run: {dir: 'at/${now:%Y}'}}")
    dated = load_experiment(["experiment=mine.yaml"])
    assert dated.options.output.startswith("at/2")
    assert dated.output_varies
    write("outputs/mine/manifest.json", "{}")
    resumed = load_experiment(["experiment=mine.yaml"])
    assert (resumed.options.output, resumed.output_varies) == ("outputs/mine", False)
    assert ["hydra.run.dir is ignored" in note for note in resumed.notes] == [True]
    assert load_experiment(["experiment=mine.yaml", "hydra.run.dir=new"]).options.output == "new"
    write(f"{dated.options.output}/manifest.json", "{}")
    assert load_experiment(["experiment=mine.yaml"]).options == dated.options


def test_a_number_may_be_quoted_or_come_from_the_environment(write, monkeypatch):
    monkeypatch.setenv("N", "2")
    write(
        "mine.yaml",
        """{instances: "2000", agents: ["2", "3"], fail_fast: "true", time_limit: "1.5",
        distribution: {name: uniform, high: ["5"]}, cluster: {node_timeout: "${oc.env:N}"}}""",
    )
    config = load_experiment(["experiment=mine.yaml", "workers=${oc.env:N}"]).resolved
    expected = {"instances": 2000, "agents": [2, 3], "fail_fast": True, "time_limit": 1.5}
    assert expected.items() <= config.items()
    assert config["workers"] == config["cluster"]["node_timeout"] == 2
    assert config["distribution"][0]["high"] == 5


@pytest.mark.parametrize("encoding", ["latin-1", "utf-16", "utf-8-sig"])
def test_a_file_and_what_it_includes_may_have_another_encoding(encoding, write):
    write("own/experiment/base.yaml", "").write_text("# Réglé à Genève\ngoods: 7", encoding)
    write("own/experiment/mine.yaml", "").write_text("# Idée de Chloé\ndefaults: [base]", encoding)
    assert only_block("experiment=mine", config_dir="own").axes["goods"] == [7]
    write("value.yaml", "").write_text("output: résultats/été", encoding)
    experiment = load_experiment(["experiment=value.yaml"])
    assert experiment.options.output == "résultats/été"
    assert any("was read as" in note for note in experiment.notes) == (encoding == "latin-1")


def test_hydras_flags_choose_and_print_the_config(write):
    write("own/config.yaml", "defaults: [distribution: binary, _self_]\nseed: 6")
    printed = subdiv_command(
        "sweep", "-cp", "own", "goods=4", "--config-name=config", "--cfg", "job"
    )
    config = yaml.safe_load(printed.out)
    assert (config["seed"], config["goods"], config["distribution"][0]["name"]) == (6, 4, "binary")
    assert os.listdir() == ["own"]
    write("own/small.yaml", "agents: 3")  # the default value, and yet not the default experiment
    assert load_experiment([], "own", "small").blocks[0].cell_count == 1
    assert load_experiment([], config_name="paper").name == "paper"
    with pytest.raises(InputError, match="both name the experiment"):
        load_experiment(["experiment=paper"], "own", "config")


def test_the_callers_own_hydra_is_left_as_it_was(write):
    folder = write("app/config.yaml", "rate: 0.1").parent
    with hydra.initialize_config_dir(str(folder), version_base="1.3"):
        assert load_experiment([]).name == "default"
        assert hydra.compose("config") == {"rate": 0.1}


def test_no_secret_is_stored_or_quoted():
    uri = "abfs://box/run?sp=rw&sig=hush"
    assert "hush" not in repr(load_experiment([f"output={uri}"]).resolved)
    for word in (uri, f"outptu={uri}", f"instances={uri}", f"experiment={uri}", f"--output={uri}"):
        with pytest.raises(InputError) as refusal:
            load_experiment([word])
        assert "hush" not in str(refusal.value)


def test_a_job_can_fix_the_time_in_its_output(monkeypatch):
    monkeypatch.setenv("SUBDIV_START_TIME", "1000000000")
    experiment = load_experiment(["output=runs/${now:%Y-%m}"])
    assert (experiment.options.output, experiment.output_varies) == ("runs/2001-09", True)
    assert "give output=runs/2001-09" in experiment.notes[0]
    monkeypatch.delenv("SUBDIV_START_TIME")
    assert load_experiment(["output=runs/${now:%Y-%m}"]).options.output != "runs/2001-09"


GREEDY = """
def greedy(instance, threshold=0.5, rounds=1, order="up", sizes=[1]):
    return [[int(agent == 0)] * len(instance.goods) for agent in range(len(instance.agents))]
"""
WITH_GREEDY = "plugins: {algorithms: {greedy: 'mine.py:greedy'}}\n"
BOTH = ("greedy(threshold=0.3)", "greedy")
AWKWARD = 'greedy(order="a),b",rounds=2,sizes=[2,3])'


@pytest.mark.parametrize(
    ("text", "words", "ids"),
    [
        ("algorithms: [{name: greedy, threshold: [0.3, 0.5]}]", [], BOTH),
        ("algorithms: greedy", ["algorithms.greedy.threshold=range(0.3,0.6,0.2)"], BOTH),
        ("grids: [{algorithms: greedy, algorithms.greedy.threshold: '0.3,0.5'}]", [], BOTH),
        ("algorithms: [greedy(threshold=0.9)]", ["algorithms.greedy.threshold=0.3"], BOTH[:1]),
        ("algorithms.greedy.threshold: 0.9", ["algorithms=greedy(threshold=0.3)"], BOTH[:1]),
        ("algorithms.greedy.threshold: 0.9", ["algorithms=mms_half"], ("mms_half",)),
        ("algorithms: {name: greedy, order: 'a),b', rounds: '2', sizes: [2, 3]}", [], (AWKWARD,)),
        ("", [f"algorithms=[{AWKWARD},greedy(threshold=0.5)]"], (AWKWARD, "greedy")),
    ],
)
def test_an_algorithms_parameters_are_swept_into_ids(text, words, ids, write):
    write("mine.py", GREEDY)
    write("mine.yaml", WITH_GREEDY + text)
    experiment = load_experiment(["experiment=mine.yaml", f"replace=[{ids[0]}]", *words])
    assert experiment.blocks[0].algorithms == ids
    assert experiment.options.replace == ids[:1]
    write("stored.yaml", yaml.safe_dump(experiment.resolved))
    assert load_experiment(["experiment=stored.yaml"]).resolved == experiment.resolved


def test_running_times_are_measured_only_on_request():
    assert load_experiment([]).metrics == ()
    assert load_experiment(["metrics=[seconds]"]).metrics == ("seconds",)
