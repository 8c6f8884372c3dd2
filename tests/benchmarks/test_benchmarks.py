import pytest

from benchmarks import hard, peers, shares, study
from benchmarks.__main__ import main
from benchmarks.figures import BenchmarkError, Figure, speed_up


def answer(share, is_capped=False):
    return [{"share": share, "is_capped": is_capped}]


def test_only_a_capped_peer_may_differ_and_only_downwards():
    shares.require_agreement([7], answer(7))
    shares.require_agreement([7], answer(6, is_capped=True))
    for wrong in (answer(6), answer(8), answer(8, is_capped=True)):
        with pytest.raises(BenchmarkError, match="share 0 is 7 here"):
            shares.require_agreement([7], wrong)


@pytest.mark.parametrize("change", [{"ef": False}, {"mms_ratio": 0.9001}])
def test_a_study_row_that_differs_is_reported(change):
    row = {"ef": True, "mms_ratio": 0.9}
    study.require_agreement([row], [row])
    with pytest.raises(BenchmarkError, match="the peers found"):
        study.require_agreement([row], [row | change])


def test_targets_are_counted_and_a_miss_is_shown(monkeypatch, capsys):
    figures = [speed_up("quick", 150, 150, ""), speed_up("slow", 149, 150, ""), Figure("other", "")]
    monkeypatch.setattr(hard, "measure", lambda quick: figures)
    assert main(["hard"]) == 0
    printed = capsys.readouterr().out
    assert "149x ()  [at least 150x: MISSED]" in printed
    assert "Targets met: 1 of 2." in printed


def test_peers_that_cannot_run_fail_their_benchmark_alone(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(peers, "_python", lambda: tmp_path / "missing")
    monkeypatch.setattr(hard, "measure", lambda quick: [Figure("still measured", "")])
    assert main(["study", "--quick", "hard"]) == 1
    printed = capsys.readouterr().out
    assert "FAILED: could not run the peers" in printed
    assert "still measured" in printed


def test_an_unknown_name_is_answered_with_the_choices(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["share"])
    assert "Choose from: first_run, shares" in capsys.readouterr().err
