import pytest

from pipeline.cli.main import main
from pipeline.generate import values
from pipeline.store import open_run
from subdiv.engine.study import Study
from subdiv.formats import read_instance, write_instance
from subdiv.model.instance import Instance
from tests.support.cells import instances

SMALL = ["agents=3", "goods=5", "instances=20", "workers=0", "algorithms=[mms_half,round_robin]"]


def sweep(folder, *overrides):
    settings = ["distribution=uniform", "divisible=0.4", *SMALL, *overrides, f"output={folder}"]
    assert main(["sweep", *{one.partition("=")[0]: one for one in settings}.values()]) == 0
    return folder


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return sweep(tmp_path_factory.mktemp("plain") / "run", "goods=5,6")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return sweep(tmp_path_factory.mktemp("saved") / "run", "save_instances=true", "segments=2")


@pytest.fixture
def replay(capsys):
    def run(folder, *arguments, index=17):
        capsys.readouterr()
        code = main(["replay", str(folder), "--instance", str(index), *map(str, arguments)])
        return code, *capsys.readouterr()

    return run


def change_the_stream(monkeypatch):
    draw = values.uniform
    monkeypatch.setattr(values, "uniform", lambda *arguments: draw(*arguments) + 1)


def change_round_robin(monkeypatch):
    run, swap = Study.run, {"round_robin": "equal_split"}
    monkeypatch.setattr(Study, "run", lambda study, one: run(study, swap.get(one.id, one)))


def test_rows_are_confirmed_and_the_instance_is_saved(plain, replay, tmp_path):
    cell = next(cell for cell in open_run(plain).cells.values() if cell.goods == 6)
    code, out, err = replay(plain, "--cell", cell.id, "--save", tmp_path / "one.json")
    assert (code, err) == (0, "")
    assert "== mms_half" in out
    assert "confirmed: 2 of 2" in out
    assert [read_instance(tmp_path / "one.json")] == instances(cell, 18, 17)
    code, out, _ = replay(plain, "--cell", "uniform-n3-m6", "--algorithm", "round_robin")
    assert code == 0
    assert "mms_half" not in out


def test_a_changed_stream_falls_back_on_the_saved_instance(saved, replay, monkeypatch, tmp_path):
    (cell,) = open_run(saved).cells.values()
    expected = instances(cell, 18, 17)
    change_the_stream(monkeypatch)
    code, out, err = replay(saved, "--save", tmp_path / "one.json")
    assert code == 0
    assert "saved instances" in out
    assert "have changed" in err
    assert [read_instance(tmp_path / "one.json")] == expected


def test_a_changed_stream_shows_nothing_if_nothing_was_saved(plain, replay, monkeypatch, tmp_path):
    change_the_stream(monkeypatch)
    code, out, err = replay(plain, "--cell", "uniform-n3-m5", "--save", tmp_path / "one.json")
    assert (code, out) == (1, "")
    assert "cannot rebuild" in err
    assert not (tmp_path / "one.json").exists()


def test_a_changed_algorithm_is_told_from_a_changed_instance(plain, saved, replay, monkeypatch):
    before = replay(saved, "--algorithm", "round_robin")[1]
    change_round_robin(monkeypatch)
    code, out, err = replay(plain, "--cell", "uniform-n3-m5", "--algorithm", "round_robin")
    assert (code, err) == (1, "")
    assert "generated again" in out
    assert "No allocation was saved" in out
    code, out, _ = replay(saved, "--algorithm", "round_robin")
    assert code == 1
    assert "fingerprint DIFFERS" in out
    allocation = before.partition("fingerprint confirmed\n")[2].partition("Fingerprints")[0]
    assert "agent 1" in allocation
    assert allocation in out


def test_data_that_is_gone_is_replayed_from_the_run_by_name(tmp_path, replay):
    data = tmp_path / "estate.json"
    write_instance(Instance({"Ada": {"house": "2/3", "cash": 1}, "Ben": {"house": 5}}), data)
    files = "distribution=files", f"distribution.path={data}", "save_instances=true"
    run = sweep(tmp_path / "run", *files)
    data.unlink()
    code, out, err = replay(run, index=0)
    assert code == 0
    assert "Ada" in out
    assert "no file or folder" in err


@pytest.mark.parametrize(
    ("arguments", "index", "message"),
    [
        ((), 0, "2 cells fit"),
        (("--cell", "pareto"), 0, "no cell 'pareto'"),
        (("--cell", "uniform-n3-m5"), 20, "instances 0 to 19"),
        (("--cell", "uniform-n3-m5"), -1, "instances 0 to 19"),
        (("--cell", "uniform-n3-m5", "--algorithm", "mms_hlaf"), 0, "Did you mean mms_half"),
        (("--cell", "uniform-n3-m5", "--save", "one.docx"), 0, "cannot write"),
    ],
)
def test_a_bad_request_is_refused_with_the_choices(plain, replay, arguments, index, message):
    code, out, err = replay(plain, *arguments, index=index)
    assert (code, out) == (2, "")
    assert message in err


def test_own_code_is_replayed_from_the_source_stored_in_the_run(tmp_path, replay):
    source = tmp_path / "mine.py"
    source.write_text(
        "def dice(rng, agents, goods):\n"
        "    return rng.integers(1, 7, (agents, goods))\n"
        "def lottery(instance, rng):\n"
        "    winners = rng.integers(3, size=5)\n"
        "    return [winners == agent for agent in range(3)]\n"
    )
    experiment = tmp_path / "study.yaml"
    experiment.write_text(
        "plugins:\n"
        "  algorithms: {lottery: {function: 'mine.py:lottery'}}\n"
        "  distributions: {dice: {function: 'mine.py:dice'}}\n"
    )
    own = f"experiment={experiment}", "distribution=dice", "algorithms=[lottery]"
    run = sweep(tmp_path / "run", *own)
    source.unlink()
    code, out, _ = replay(run)
    assert code == 0
    assert "== lottery: status ok, fingerprint confirmed" in out
