import pickle

from pipeline.backends.compile_notes import CompileNotes
from subdiv.kernels import compiler
from subdiv.kernels.compiler import announce_compilation


def test_the_driver_tells_once_of_each_loop_that_workers_compile(tmp_path, monkeypatch, capsys):
    notes, told = CompileNotes(tmp_path / "compiling"), []
    monkeypatch.setattr(compiler, "announce_compilation", told.append)
    for loop in ("nash_search", "mine(alpha=1/2)", "nash_search"):
        on_worker = pickle.loads(pickle.dumps(notes))
        on_worker.run(announce_compilation, loop)
        notes.tell()
    assert told == ["nash_search", "mine(alpha=1/2)"]
    assert not capsys.readouterr().err
