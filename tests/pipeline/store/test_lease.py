import dataclasses
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from pipeline.store import lease as leases
from pipeline.store.faults import StorageError
from pipeline.store.lease import Lease, hold_lease, holders
from pipeline.store.location import Location
from subdiv.errors import InputError


@pytest.fixture
def location(tmp_path, monkeypatch):
    monkeypatch.setattr(leases, "RENEW_SECONDS", 0.04)
    monkeypatch.setattr(leases, "PATIENCE_SECONDS", 0.3)
    return Location(tmp_path)


def leave_lease(location, **changes):
    lease = Lease(location)
    lease.renew()
    (holder,) = holders(location)
    location.write_json(f"state/leases/{lease.driver}", vars(holder) | changes)
    return lease


def test_a_second_driver_is_refused_until_the_first_leaves(location):
    with hold_lease(location, print) as first:
        with pytest.raises(InputError, match="another sweep"), hold_lease(location, print):
            pass
        first.confirm()
    with hold_lease(location, print) as second:
        assert [holder.driver for holder in holders(location)] == [second.driver]


def test_of_drivers_that_start_together_exactly_one_wins(location):
    start, end = threading.Barrier(4), threading.Barrier(4)

    def wins(_):
        start.wait()
        try:
            with hold_lease(location, print):
                end.wait(30)
                return True
        except InputError:
            end.wait(30)
            return False

    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(wins, range(4))) == 1


@pytest.mark.parametrize(
    ("changes", "waits"),
    [
        ({"process_start": -5.0}, False),
        ({"host": "elsewhere"}, True),
        ({"host": "elsewhere", "renewed": 0.0}, False),
    ],
)
def test_a_dead_driver_is_replaced_and_can_tell_if_it_wakes(location, changes, waits):
    old, said = leave_lease(location, **changes), []
    with hold_lease(location, said.append), pytest.raises(StorageError, match="taken over"):
        old.confirm()
    assert bool(said) == waits


def test_a_driver_on_another_machine_keeps_its_lease_by_renewing_it(location):
    old = leave_lease(location, host="elsewhere")
    (holder,) = holders(location)

    def renew(_message):
        location.write_json(f"state/leases/{old.driver}", vars(holder) | {"renewed": time.time()})

    with pytest.raises(InputError, match="on elsewhere"), hold_lease(location, renew):
        pass
    old.confirm()


def test_a_lease_that_cannot_be_read_for_a_moment_is_still_a_lease(location):
    old = leave_lease(location, host="elsewhere")
    (holder,) = holders(location)
    location.write(f"state/leases/{old.driver}", b'{"driver":')

    def renew(_message):
        location.write_json(f"state/leases/{old.driver}", vars(holder))

    with pytest.raises(InputError, match="on elsewhere"), hold_lease(location, renew):
        pass
    old.confirm()


def test_a_lease_that_stays_unreadable_is_revoked(location):
    old = leave_lease(location)
    location.write(f"state/leases/{old.driver}", b"")
    with hold_lease(location, print), pytest.raises(StorageError, match="taken over"):
        old.confirm()


def test_a_driver_that_steps_back_is_not_revoked(location):
    rival = leave_lease(location, host="elsewhere")
    with hold_lease(location, lambda _message: rival.release()):
        rival.confirm()


def test_an_outage_does_not_count_as_time_without_a_renewal(location, monkeypatch):
    old = leave_lease(location, host="elsewhere")
    (holder,) = holders(location)
    renewed = dataclasses.replace(holder, renewed=time.time())
    answers = iter([(0, holder), (1.1 * leases.PATIENCE_SECONDS, holder), (0, renewed)])

    def read_lease(_location, _driver):
        delay, answer = next(answers)
        time.sleep(delay)
        return answer

    monkeypatch.setattr(leases, "_read_lease", read_lease)
    with pytest.raises(InputError, match="on elsewhere"), hold_lease(location, print):
        pass
    old.confirm()


def test_a_storage_that_may_keep_half_a_file_gets_a_warning(location):
    location.kind, said = "hdfs", []
    with hold_lease(location, said.append):
        assert "may keep a part of a failed upload" in said[0]
