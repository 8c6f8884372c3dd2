import contextlib
import errno
import os
import resource
import sys

import pytest

from pipeline.backends import Done, InProcessExecutor
from pipeline.cli.main import main
from pipeline.driver import loop
from pipeline.driver import sweep as driver
from pipeline.store import open_run
from pipeline.store.lease import hold_lease
from pipeline.store.location import Location
from pipeline.worker import task
from subdiv.checks.guarantees import NOTION_NAMES
from subdiv.formats import read_instance
from subdiv.text.numbers import percent
from tests.support.sweeps import SMALL, assert_same_rows, rows, sweep


@pytest.fixture
def run(tmp_path):
    return tmp_path / "run"


def line_of(algorithm, output):
    return next(line.split() for line in output.splitlines() if line.startswith(f"{algorithm} "))


def test_the_summary_agrees_with_the_rows_reused_ones_too(run, capsys):
    words = ("algorithms=[round_robin,mms_two_agents]", "goods=9", "node_budget=0")
    sweep(run, *words, "instances=100")
    capsys.readouterr()
    assert sweep(run, *words) == 0
    output, frame = capsys.readouterr().out, rows(run)
    assert "mms_two_agents needs 2 agents, not 3" in output
    for algorithm, group in frame.groupby("algorithm"):
        assert line_of(algorithm, output)[1:] == [
            str(len(group)),
            f"{group.mms_ratio.min():.4f}",
            f"{group.mms_ratio.mean():.4f}",
            *(percent(group[notion].sum(), len(group)) for notion in NOTION_NAMES),
            str((~group.mms_exact).sum()),
        ]
    assert f"{(~frame.mms_exact).sum()} with inexact shares" in output


def test_algorithms_keep_the_order_asked_for_and_skips_are_grouped(run, capsys):
    asked = ["mms_three_agents", "mms_two_agents", "round_robin", "efxm_charity"]
    assert sweep(run, f"algorithms={','.join(asked)}", "agents=2,3,4", "instances=2") == 0
    assert main(["status", str(run)]) == 0
    output = capsys.readouterr().out
    firsts = [line.partition(" ")[0] for line in output.splitlines()]
    assert [word for word in firsts if word in asked] == asked * 2
    assert "Skipped: mms_two_agents, efxm_charity need 2 agents, not 3 or 4." in output


def test_the_summary_says_when_it_covers_more_instances_than_asked_for(run, capsys):
    sweep(run, "instances=5")
    assert "older row" not in capsys.readouterr().out
    sweep(run, "instances=3")
    assert "The table includes 8 older rows" in capsys.readouterr().out


def test_the_summary_rates_pareto_optimality_where_it_was_asked_for_and_decided(run, capsys):
    sweep(run, "instances=8", "pareto=skip,check", "solver_budget=0,null", "algorithms=round_robin")
    output, asked = capsys.readouterr().out, rows(run).query("pareto == 'check'").pareto_optimal
    assert 0 < asked.sum() < asked.count() < len(asked)
    assert line_of("round_robin", output)[-1] == percent(asked.sum(), asked.count())
    assert f"Pareto optimality is undecided in {asked.isna().sum()} row" in output


def test_the_summary_counts_big_integer_rows(run, capsys):
    assert sweep(run, "distribution.high=1e30", "instances=2") == 0
    assert "8 on the big-integer path" in capsys.readouterr().out


def test_a_rate_is_never_rounded_to_all_or_none():
    rates = [percent(part, 10**6) for part in (0, 1, 10**6 - 1, 10**6)]
    assert rates == ["0%", "<0.1%", ">99.9%", "100%"]
    assert percent(7, 9) == "77.8%"  # as the report rounds it


@pytest.fixture
def greedy(tmp_path):
    """An own algorithm that promises half of each share, and gives the first agent everything."""
    file = tmp_path / "mine.py"
    file.write_text(
        "def greedy(instance):\n"
        "    return [[int(i == 0)] * len(row) for i, row in enumerate(instance.values)]\n"
    )
    entry = "plugins.algorithms.greedy"
    return (f"{entry}={file}:greedy", f"{entry}.guarantee.mms=1/2", "instances=5")


def test_a_violation_is_stored_printed_and_fails_every_rerun(run, greedy, capsys):
    for command in ("first", "rerun", "status"):
        if command == "status":
            assert main(["status", str(run)]) == 1
        else:
            assert sweep(run, *greedy, "algorithms=[greedy,mms_half]") == 1
        output = capsys.readouterr().out
        assert "10 violations" in output
        assert "greedy violates its guarantee on instance 0" in output
        assert ("First failure" in output) == (command == "first")
        instance = read_instance(min(run.glob("findings/violation-greedy-*-n2-*-0.json")))
        assert " ".join(map(str, instance.values[0])) in " ".join(output.replace("d", "").split())
    assert (~rows(run).guarantee_met).sum() == 10
    assert sweep(run, "instances=5") == 0


def test_fail_fast_stops_and_status_still_shows_why(run, greedy, capsys):
    assert sweep(run, *greedy, "algorithms=greedy", "fail_fast=true") == 1
    assert "fail_fast stopped the sweep: 10 rows to go" in capsys.readouterr().out
    assert not open_run(run).result_files()
    main(["status", str(run)])
    assert "greedy violates its guarantee" in capsys.readouterr().out


def test_the_first_failure_shows_while_its_shard_still_runs(run, tmp_path, monkeypatch):
    shown = tmp_path / "shown"
    (tmp_path / "mine.py").write_text(
        "import os, time\n"
        "def mine(instance):\n"
        "    if len(instance.values) == 2:\n"
        "        raise ValueError('oops')\n"
        f"    while not os.path.exists({str(shown)!r}):\n"
        "        time.sleep(0.02)\n"
        "    return [[0] * len(row) for row in instance.values]\n"
    )
    monkeypatch.setattr(loop.Progress, "say", lambda _, text: shown.write_text(text))
    own = (f"plugins.algorithms.mine={tmp_path}/mine.py:mine", "algorithms=mine")
    assert sweep(run, *own, "instances=1", "time_limit=30") == 1
    assert "oops" in shown.read_text()
    assert list(rows(run).status) == ["error", "ok"]


def test_each_answer_of_no_is_saved_as_an_instance_file_and_is_no_failure(run, tmp_path, capsys):
    words = ("distribution=near_tight", "agents=2", "goods=3", "divisible=0.4", "instances=250")
    assert sweep(run, *words, "algorithms=exists_complete_efm") == 0
    frame = rows(run)
    noes = frame[frame.status == "none_exists"]
    assert len(noes) > 3
    assert f"No such allocation exists in {len(noes)} rows" in capsys.readouterr().out
    files = list(run.glob("findings/none_exists-*.json"))
    assert sorted(int(file.stem.rpartition("-")[2]) for file in files) == list(noes.instance)
    again = ("distribution=files", f"distribution.path={run}/findings")
    assert sweep(tmp_path / "again", *again, "algorithms=exists_complete_efm") == 0
    assert list(rows(tmp_path / "again").status) == ["none_exists"] * len(noes)


def test_a_dry_run_plans_a_billion_instances_and_writes_nothing(run, capsys):
    assert sweep(run, "instances=5e8", "dry_run=true") == 0
    output = capsys.readouterr().out
    assert "2 cells, 1,000,000,000 instances" in output
    assert "2,000,000,000 rows to compute, at an estimated size of 100 GB" in output
    assert not run.exists()


def test_options_may_stand_among_the_overrides(tmp_path, capsys):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/mine.yaml").write_text("seed: [1, 2]")
    words = [*SMALL, "--config-dir", str(tmp_path), "experiment=mine", "dry_run=true"]
    assert main(["sweep", *words, f"output={tmp_path}/run"]) == 0
    assert "seed=2" in capsys.readouterr().out


def test_a_folder_in_use_is_refused_and_status_says_who_uses_it(run, capsys):
    sweep(run, "instances=5")
    with hold_lease(Location(run), print):
        assert sweep(run) == 2
        assert "another sweep" in capsys.readouterr().err
        assert main(["status", str(run)]) == 0
        assert f"running (process {os.getpid()}" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["results/mine.parquet", "config.yaml", ""])
def test_files_of_someone_else_are_left_alone(run, name, capsys):
    (run / name).parent.mkdir(parents=True, exist_ok=True)
    (run / name).write_text("precious")
    assert sweep(run) == 2
    assert "output=" in capsys.readouterr().err
    assert (run / name).read_text() == "precious"


@pytest.mark.parametrize(
    ("code", "cause"),
    [(errno.ENOSPC, "disk is full"), (errno.EROFS, "read-only"), (errno.EACCES, "is denied")],
)
def test_a_refused_write_names_its_cause(run, monkeypatch, capsys, code, cause):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", refuse)
    assert sweep(run) == 1
    assert cause in capsys.readouterr().err


def test_a_write_that_fails_inside_a_shard_loses_nothing(run, capsys):
    sweep(run)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        assert sweep(run, "instances=3000") == 1
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "limit on file size" in capsys.readouterr().err
    assert len(rows(run)) >= 1200
    assert not list(run.rglob("*.tmp"))
    assert sweep(run, "instances=3000") == sweep(run.with_name("fresh"), "instances=3000") == 0
    assert_same_rows(run, run.with_name("fresh"))


@pytest.mark.parametrize(("losses", "code"), [(3, 0), (sys.maxsize, 1)])
def test_a_lost_shard_runs_again_but_not_for_ever(run, monkeypatch, capsys, losses, code):
    class Losing(InProcessExecutor):
        left = losses

        def submit(self, function, argument):
            self.left -= 1
            return super().submit(function if self.left < 0 else lambda _: None, argument)

        def wait(self, timeout):
            (done,) = super().wait(timeout)
            return [done if done.result else Done(done.ticket, error=OSError("gone"), lost=True)]

    with monkeypatch.context() as patch:
        patch.setattr(driver, "open_executor", lambda *_: contextlib.nullcontext(Losing()))
        assert sweep(run) == code
    assert ("Gave up on a shard" in capsys.readouterr().out) == code
    assert sweep(run) == 0
    assert len(rows(run)) == 1200


def test_a_fault_in_one_cell_costs_no_earlier_row_and_is_not_blamed_on_the_disk(
    run, monkeypatch, capsys
):
    def faulty(job):
        if job.cell.agents == 3 and job.instances.start:
            raise OSError("no more handles")
        return compute(job)

    compute = task.compute
    with monkeypatch.context() as patch:
        patch.setattr(task, "compute", faulty)
        assert sweep(run) == 1
    output = capsys.readouterr().out
    assert "no more handles" in output
    assert "The run is incomplete" in output
    assert len(rows(run)) >= 1024
    assert sweep(run) == 0
    assert len(rows(run)) == 1200


def test_progress_is_a_bar_only_on_a_terminal(run, capsys, monkeypatch):
    sweep(run)
    plain = capsys.readouterr().err
    assert "100% 600 of 600 instances" in plain
    assert "\r" not in plain
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    sweep(run, "instances=310")
    assert "\r100%|" in capsys.readouterr().err


def test_status_tells_a_search_that_has_its_hit_from_one_that_was_cut_short(run, capsys):
    search = ["search", "violation", "notion=ef", "algorithms=round_robin", "agents=2", "goods=1"]
    search += ["divisible=0", "instances=3", "evaluations=10", "workers=0", f"output={run}"]

    def status():
        capsys.readouterr()
        main(["status", str(run)])
        return capsys.readouterr().out

    main([*search, "until_found=true"])
    ended = status()
    assert "ended at its first hit" in ended
    assert "To resume" not in ended
    min(run.glob("results/*")).unlink()
    assert "incomplete, and no sweep is running" in status()
    main(search)
    assert ": complete." in status()
    max(run.glob("results/*")).unlink()
    assert "incomplete, and no sweep is running" in status()
