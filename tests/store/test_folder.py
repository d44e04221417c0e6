import errno
import os

import pytest

from eegflow.core.errors import EegflowError, UsageError
from eegflow.store.folder import ConflictError, open_folder


def test_create_never_overwrites(location):
    folder = open_folder(location)
    folder.create("a/b", b"first")
    folder.create("a/b", b"late")
    assert folder.read("a/b") == b"first" and (folder / "a").names() == ["b"] and folder.size() == 5


def test_swap_refuses_a_stale_writer(location):
    folder = open_folder(location)
    stale = folder.swap("file", b"one", None)
    folder.swap("file", b"two", stale)
    for tag in stale, None:
        with pytest.raises(ConflictError, match="another writer"):
            folder.swap("file", b"three", tag)
    assert folder.read("file") == b"two"


def test_delete_takes_names_literally(location):
    folder = open_folder(location)
    for name in "a[1]/x", "a1/x", "a[1]b":
        folder.create(name, b".")
    folder.delete("a[1]")
    folder.delete("never there")
    assert folder.names() == ["a1", "a[1]b"]


@pytest.mark.parametrize("name", ["../out", "/etc", "a/../../b", "", "a\\..\\b"])
def test_no_name_leads_outside(tmp_path, name):
    with pytest.raises(EegflowError, match="not the name of something inside"):
        open_folder(tmp_path).create(name, b".")


def test_other_urls_are_refused():
    with pytest.raises(UsageError, match="a folder or an s3:// URL"):
        open_folder("ftp://localhost/work")


@pytest.mark.parametrize("sound_syncs", [0, 1])  # the file's, then its folder's
def test_a_full_disk_names_the_file_at_whichever_sync(tmp_path, monkeypatch, sound_syncs):
    left = iter(range(sound_syncs))

    def fsync(_):
        if next(left, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError, match=r"No space left on device: .*/chunk"):
        open_folder(tmp_path).create("chunk", b".")
