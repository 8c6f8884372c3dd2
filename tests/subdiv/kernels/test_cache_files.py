import errno
import os
import tempfile
from pathlib import Path

import filelock
import pytest

from subdiv.kernels import cache_files
from subdiv.kernels.cache_files import (
    building_entry,
    cache_folder,
    has_entry,
    read_entry,
    write_entry,
)


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "caches"))
    monkeypatch.delenv("SUBDIV_CACHE_DIR", raising=False)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    monkeypatch.setattr(cache_files, "_refusals", [])
    cache_folder.cache_clear()
    yield tmp_path
    cache_folder.cache_clear()


def test_the_cache_is_among_the_users_caches_unless_she_names_a_folder(home, monkeypatch):
    assert cache_folder() == home / "caches" / "subdiv"
    monkeypatch.setenv("XDG_CACHE_HOME", "relative")
    assert cache_files.preferred_folder() in (
        home / ".cache/subdiv",
        home / "Library/Caches/subdiv",
    )
    monkeypatch.setenv("SUBDIV_CACHE_DIR", "~/mine")
    assert cache_files.preferred_folder() == home / "mine"


def test_a_damaged_entry_counts_as_missing():
    write_entry("loop-1", b"code")
    assert (read_entry("loop-1"), has_entry("loop"), has_entry("other")) == (b"code", True, False)
    [file] = cache_folder().iterdir()
    for damaged in (file.read_bytes()[:-1] + b"E", b""):
        file.write_bytes(damaged)
        assert read_entry("loop-1") is None


def test_a_folder_that_cannot_be_written_is_still_read(home, monkeypatch):
    write_entry("old", b"1")
    image = cache_folder()
    cache_folder.cache_clear()
    monkeypatch.setattr(os, "access", lambda folder, mode: folder != image)
    write_entry("new", b"2")
    assert cache_folder().parent == home / "tmp"
    assert (read_entry("old"), read_entry("new")) == (b"1", b"2")


def test_a_full_home_sends_entries_to_the_temporary_folder(home, monkeypatch):
    def write_bytes(file, content, write=Path.write_bytes):
        write(file, content[:5] if "caches" in file.parts else content)
        if "caches" in file.parts:
            raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(Path, "write_bytes", write_bytes)
    write_entry("loop", b"code")
    assert read_entry("loop") == b"code"
    assert not list(cache_folder().iterdir())
    assert cache_files.refusals() == [f"{cache_folder()}: Disk quota exceeded"]


def test_another_users_folder_is_read_only_if_it_is_named(monkeypatch):
    write_entry("loop", b"code")
    theirs = cache_folder()
    cache_folder.cache_clear()
    monkeypatch.setattr(os, "getuid", lambda: theirs.stat().st_uid + 1)
    assert read_entry("loop") is None
    monkeypatch.setenv("SUBDIV_CACHE_DIR", str(theirs))
    assert read_entry("loop") == b"code"


def test_only_our_files_that_are_long_unused_are_deleted():
    write_entry("used", b"1")
    write_entry("unused", b"2")
    (cache_folder() / "notes.txt").touch()
    for file in cache_folder().iterdir():
        os.utime(file, (0, 0))
    read_entry("used")
    write_entry("new", b"3")
    assert sorted(file.stem for file in cache_folder().iterdir()) == ["new", "notes", "used"]


def test_a_lock_that_is_never_released_only_delays_a_build(monkeypatch):
    monkeypatch.setattr(cache_files, "_LOCK_SECONDS", 0.01)
    with building_entry("loop"):
        [lock] = cache_folder().iterdir()
        with pytest.raises(filelock.Timeout):
            filelock.FileLock(lock).acquire(timeout=0)
        with building_entry("loop"):
            write_entry("loop", b"code")
    assert read_entry("loop") == b"code"
