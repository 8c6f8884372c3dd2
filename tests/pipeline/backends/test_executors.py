"""The bookkeeping of nodes, on a backend that the test controls."""

import itertools

import pytest

from pipeline.backends import ClusterError, Done
from pipeline.backends.cluster import ClusterExecutor
from pipeline.backends.interface import Node
from subdiv.errors import InputError

CHECK = (str, "check")


class Backend:
    def __init__(self, **cores):
        self.cores, self.problems, self.dying = cores, {}, set()
        self.launched, self.worked_on, self.most_open = {}, [], 0
        self._handles = itertools.count()
        #: The nodes whose CPUs another job holds.
        self.taken, self.cancelled = set(), set()
        self.requests, self.limit = [], None

    def nodes(self):
        return [Node(name, name, cores) for name, cores in self.cores.items()]

    def launch(self, task, node, cores=1):
        self.launched[handle := next(self._handles)] = task, node
        self.worked_on += [node] * (task != CHECK)
        return handle

    def collect(self, handles, timeout):
        self.most_open = max(self.most_open, sum(self.launched[h][0] != CHECK for h in handles))
        finished = {h: self._finish(*self.launched[h]) for h in handles if self.has_started(h)}
        lost = Done(0, error=ClusterError("cancelled"), lost=True)
        return finished | dict.fromkeys(self.cancelled.intersection(handles), lost)

    def has_started(self, handle):
        task, node = self.launched[handle]
        return task == CHECK or node not in self.taken

    def cancel(self, handle):
        self.cancelled.add(handle)

    def forget(self, handle):
        del self.launched[handle]

    def request_cores(self, count):
        """As Ray's autoscaler does, it grants all of a request or none of it."""
        self.requests.append(count)
        if self.limit and count <= self.limit:
            self.cores |= {f"added-{number}": 1 for number in range(count)}

    def refused_cores(self):
        return self.requests[-1] if self.limit and self.requests[-1] > self.limit else None

    def _finish(self, task, node):
        if node in self.dying:
            return Done(0, error=ClusterError("died"), lost=True)
        return Done(0, self.problems.get(node) if task == CHECK else task[0](task[1]))


@pytest.fixture(autouse=True)
def _no_pauses(monkeypatch):
    for name in ("_SURVEY_SECONDS", "_START_SECONDS", "_REQUEST_SECONDS"):
        monkeypatch.setattr(f"pipeline.backends.cluster.{name}", 0)


def started(backend, most=None, patience=60):
    executor = ClusterExecutor(backend, CHECK, most, patience)
    executor.admit_first_nodes()
    return executor


def run(executor, count):
    tickets, done = [executor.submit(abs, -number) for number in range(count)], {}
    while len(done) < count:
        done |= {each.ticket: each for each in executor.wait()}
    return [done[ticket] for ticket in tickets]


@pytest.mark.parametrize(("most", "slots"), [(None, 5), (4, 4), (9, 5)])
def test_every_core_is_used_up_to_the_limit(most, slots):
    backend = Backend(head=0, small=2, large=3)
    executor = started(backend, most)
    assert [done.result for done in run(executor, 20)] == list(range(20))
    assert executor.slots == backend.most_open == slots
    assert "head" not in backend.worked_on


def test_a_bad_node_is_refused_at_the_start_and_skipped_later(capsys):
    backend = Backend(good=1)
    executor = started(backend)
    backend.cores |= {"bad": 1, "late": 1}
    backend.problems["bad"] = "it is stale"
    run(executor, 10)
    assert set(backend.worked_on) == {"good", "late"}
    assert capsys.readouterr().err.count("node bad cannot be used: it is stale") == 1
    with pytest.raises(InputError, match="node bad cannot be used: it is stale"):
        started(backend)


def test_a_refusal_shows_no_secret():
    backend = Backend(bad=1)
    backend.problems["bad"] = "it cannot write to abfs://box/run?sig=hush"
    with pytest.raises(InputError, match=r"abfs://box/run$"):
        started(backend)


def test_a_dead_node_that_is_still_listed_loses_only_what_it_held():
    backend = Backend(good=1, dead=2)
    executor = started(backend)
    backend.dying.add("dead")
    assert sum(done.lost for done in run(executor, 30)) == 2
    assert executor.slots == 1


def test_the_tasks_of_a_silent_node_are_lost_once_it_is_called_dead():
    backend = Backend(silent=1)
    executor = started(backend)
    backend.taken = {"silent"}  # it never answers
    ticket = executor.submit(abs, -1)
    assert executor.wait(0) == []
    backend.cores = {"other": 1}
    assert [(done.ticket, done.lost) for done in executor.wait(0)] == [(ticket, True)]
    assert [done.result for done in run(executor, 2)] == [0, 1]


def test_a_node_that_lost_a_worker_gets_work_again():
    backend = Backend(only=1)
    executor = started(backend)
    backend.dying.add("only")
    assert run(executor, 1)[0].lost
    backend.dying.clear()
    assert [done.result for done in run(executor, 2)] == [0, 1]


def test_work_waits_for_a_node_but_not_for_ever():
    backend = Backend(first=1)
    executor = started(backend)
    backend.cores = {}
    ticket = executor.submit(abs, -1)
    assert (executor.wait(0), executor.slots) == ([], 0)
    backend.cores = {"second": 1}
    assert executor.wait() == [Done(ticket, 1)]
    with pytest.raises(ClusterError, match="node_timeout"):
        started(Backend(), patience=0.01)


@pytest.mark.parametrize("most", [None, 1])
@pytest.mark.parametrize("free", "abc")
def test_tasks_behind_another_job_move_to_a_node_with_room(most, free, capsys):
    backend = Backend(a=2, b=1, c=3)
    executor = started(backend, most, patience=5)
    backend.taken = set("abc") - {free}
    assert [(done.result, done.lost) for done in run(executor, 9)] == [(n, False) for n in range(9)]
    assert most or "waiting for a CPU" in capsys.readouterr().err


def test_a_full_cluster_is_waited_for_aloud_and_not_for_ever(capsys):
    backend = Backend(only=2)
    executor = started(backend, patience=1)
    backend.taken = {"only"}
    ticket = executor.submit(abs, -1)
    assert executor.wait(0) == executor.wait(0) == []
    notes = capsys.readouterr().err
    assert "waiting for a CPU on only" in notes
    assert "for a free CPU" in notes
    assert (backend.requests[-1], backend.cancelled) == (1 + 2, set())
    backend.taken = set()
    assert executor.wait() == [Done(ticket, 1)]
    backend.taken = {"only"}
    with pytest.raises(ClusterError, match="node_timeout"):
        run(executor, 1)


@pytest.mark.parametrize(
    ("most", "seconds", "instances", "cores"),
    [(None, None, 99, 1), (None, 600, 99, 40), (8, 600, 99, 8), (None, 600, 3, 3)],
)
def test_the_request_follows_the_work_that_is_left(most, seconds, instances, cores):
    backend = Backend(only=1)
    executor = started(backend, most)
    executor.expect(seconds, instances)
    run(executor, 1)
    assert backend.requests[-1] == cores


def test_an_empty_cluster_grows_to_a_limit_that_the_sweep_was_not_told():
    backend = Backend()
    backend.limit = 37
    executor = started(backend)
    executor.expect(1e9, 10**9)
    run(executor, 2000)
    assert executor.slots == 37
