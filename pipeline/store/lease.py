"""The lease: at most one driver at a time hands out work for a run, on any storage.

File locks would not do: object stores have none, and cluster file systems often keep them within a
node. So each driver has a file under `state/leases/`:

- **Acquiring.** A driver writes its own lease and then lists all leases. Of two that start
  together, the one that writes later sees the other's. Whoever sees a rival steps back, and tries
  again after a random pause.
- **Renewing.** The holder rewrites its lease every `RENEW_SECONDS`.
- **Revoking.** A successor revokes a lease if its process is gone from this machine. One that is
  unreadable, or from another machine, must first go without renewal for `PATIENCE_SECONDS`, unless
  its last renewal is minutes old.

A driver that was only suspended can be taken for dead. Its revocation stays as a file under
`state/revoked/`, and it finds that by `Lease.confirm` before it hands out more work. No write is
conditional, though: one that is suspended right after `confirm` still makes its next few writes.
"""

import contextlib
import os
import random
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import psutil

from pipeline.store.faults import StorageError
from pipeline.store.location import Location
from subdiv.errors import InputError

RENEW_SECONDS = 2.0
#: How long another machine's lease must stand still before its driver counts as dead.
PATIENCE_SECONDS = 12.0
#: A lease of another machine that is older than this is revoked without watching it.
_LONG_DEAD_SECONDS = 600.0
_LEASES = "state/leases"
_REVOKED = "state/revoked"
#: The storages on which a file is known to be replaced in one step.
_SAFE_KINDS = ("local", "s3", "gcs")


@dataclass(frozen=True)
class Holder:
    """What a lease says of the process that wrote it."""

    driver: str
    host: str
    pid: int
    #: With `pid`, these tell the process from any later one, and from one in another container.
    process_space: str
    process_start: float
    #: Seconds since 1970, by the holder's clock.
    renewed: float

    def __str__(self) -> str:
        return f"process {self.pid} on {self.host}"

    def seems_alive(self) -> bool:
        """A guess without waiting, which trusts the two machines' clocks to agree roughly."""
        alive = self.is_alive()
        return time.time() - self.renewed < 5 * PATIENCE_SECONDS if alive is None else alive

    def is_alive(self) -> bool | None:
        """Whether the holder's process still runs, or None if this machine cannot tell."""
        if (self.host, self.process_space) != (socket.gethostname(), _process_space()):
            return False if time.time() - self.renewed > _LONG_DEAD_SECONDS else None
        try:
            process = psutil.Process(self.pid)
            is_same = abs(_start_of(process) - self.process_start) < 2
            return is_same and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False
        except psutil.AccessDenied:
            return None


class Lease:
    """One driver's claim to a run. `hold_lease` acquires and renews it."""

    def __init__(self, location: Location):
        self.location = location
        #: Unique to this driver, and sorts by time.
        self.driver = time.strftime("%Y%m%dT%H%M%S-", time.gmtime()) + secrets.token_hex(3)

    def renew(self, is_patient: bool = True) -> None:
        """Write the lease with the present time."""
        holder = Holder(
            driver=self.driver,
            host=socket.gethostname(),
            pid=os.getpid(),
            process_space=_process_space(),
            process_start=_start_of(psutil.Process()),
            renewed=time.time(),
        )
        location = self.location if is_patient else self.location.impatient()
        location.write_json(f"{_LEASES}/{self.driver}", vars(holder))

    def release(self) -> None:
        """Delete the lease. Should that fail, the next driver finds that it has expired."""
        with contextlib.suppress(OSError):
            self.location.impatient().delete(f"{_LEASES}/{self.driver}")

    def confirm(self) -> None:
        """Raise if another driver took over while this one was suspended or cut off."""
        if self.location.exists(f"{_REVOKED}/{self.driver}"):
            raise StorageError(f"another sweep has taken over {self.location.label}")


@contextlib.contextmanager
def hold_lease(location: Location, say: Callable[[str], None]) -> Iterator[Lease]:
    """Be the one driver of a run. Raises `InputError` if another is, or the storage is unsafe."""
    require_safe_storage(location)
    if location.kind not in _SAFE_KINDS:
        say(
            f"Warning: this kind of storage ({location.kind}) may keep a part of a failed upload, "
            "which can destroy the run. A folder, s3:// and gs:// are safe from that."
        )
    lease = Lease(location)
    released = threading.Event()

    def keep_renewing() -> None:
        while not released.wait(RENEW_SECONDS):
            with contextlib.suppress(OSError):  # the driver's own next write reports it
                lease.renew(is_patient=False)

    renewer = threading.Thread(target=keep_renewing, daemon=True)
    try:
        _acquire(lease, say)
        renewer.start()
        yield lease
    finally:
        released.set()
        if renewer.is_alive():
            renewer.join()
        lease.release()


def require_safe_storage(location: Location) -> None:
    """Raise `InputError` for a storage on which a failed write would destroy part of a run."""
    if location.kind == "abfs":
        raise InputError(
            f"a sweep cannot write to {location.label}. On Azure, Arrow empties a file before it "
            "uploads the new content, so one failed upload could destroy the run. Sweep to a "
            "folder with output=, and upload that when it is done. To resume a run that is stored "
            "on Azure, download it first. status, report and replay read it where it is"
        )


def holders(location: Location) -> list[Holder]:
    """The holders of the run's readable leases, alive or not."""
    found = (_read_lease(location, driver) for driver in sorted(_drivers(location)))
    return [holder for holder in found if holder]


def _drivers(location: Location) -> set[str]:
    """The drivers that have a lease. One counts while it is listed, even if it is unreadable."""
    return {entry.base_name for entry in location.visible(_LEASES)}


def _read_lease(location: Location, driver: str) -> Holder | None:
    return location.read_json(f"{_LEASES}/{driver}", lambda stored: Holder(**stored))


def _acquire(lease: Lease, say: Callable[[str], None]) -> None:
    location = lease.location
    while True:
        for driver in sorted(_drivers(location) - {lease.driver}):
            _clear_lease(location, driver, say)
        lease.renew()
        if _drivers(location) <= {lease.driver}:
            return
        lease.release()
        time.sleep(random.SystemRandom().uniform(0.05, 0.5))


def _clear_lease(location: Location, driver: str, say: Callable[[str], None]) -> None:
    """Revoke another driver's lease if that driver is dead, and raise if it is at work.

    A lease that disappears meanwhile is not revoked, as its driver may have stepped back to try
    again.
    """
    holder = _read_lease(location, driver)
    if holder is None and driver not in _drivers(location):
        return
    is_alive = holder.is_alive() if holder else None
    if holder and is_alive:
        time.sleep(0.2)  # a rival that started with us is about to step back
        if driver in _drivers(location):
            raise _in_use(location, holder)
        return
    if is_alive is None:
        who = holder or "the owner of an unreadable lease"
        say(f"Waiting up to {PATIENCE_SECONDS:g} s to see whether {who} still runs this sweep")
        for _ in _watching():
            if driver not in _drivers(location):
                return
            latest = _read_lease(location, driver)
            if latest and latest != holder:
                raise _in_use(location, latest)
    location.write(f"{_REVOKED}/{driver}", b"")
    location.delete(f"{_LEASES}/{driver}")


def _watching() -> Iterator[None]:
    """Yield now and then, until a live driver would surely have renewed its lease."""
    watched = 0.0
    while watched < PATIENCE_SECONDS:
        began = time.monotonic()
        time.sleep(RENEW_SECONDS / 4)
        yield
        # An outage does not count: it has kept the driver from renewing, too.
        watched += min(time.monotonic() - began, RENEW_SECONDS)


def _in_use(location: Location, holder: Holder) -> InputError:
    return InputError(
        f"another sweep ({holder}) is writing to {location.label}. "
        "Wait for it, stop it, or choose another output="
    )


def _start_of(process: psutil.Process) -> float:
    """When a process started, in seconds after boot, which a change of the clock cannot alter."""
    return process.create_time() - psutil.boot_time()


def _process_space() -> str:
    """The namespace within which this process's id is unique. Empty where there are none."""
    try:
        return os.readlink("/proc/self/ns/pid")
    except OSError:
        return ""
