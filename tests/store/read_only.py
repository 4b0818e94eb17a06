"""Being a user who may read a folder and its files, and change nothing."""

import ctypes
import os
import sys
from contextlib import contextmanager

import pytest

_VERSION, _OVERRIDE_PERMISSIONS = 0x20080522, 1 << 1


@contextmanager
def _bound_by_permissions():
    """Root writes anywhere by a capability, which this thread lays aside for a while."""
    if os.geteuid():
        yield
        return
    if sys.platform != "linux":
        pytest.skip("root ignores permissions")
    libc, header, sets = ctypes.CDLL(None), (ctypes.c_uint32 * 2)(_VERSION, 0), (ctypes.c_uint32 * 6)()
    assert libc.capget(header, sets) == 0
    before = sets[0]
    sets[0] = before & ~_OVERRIDE_PERMISSIONS
    assert libc.capset(header, sets) == 0
    try:
        yield
    finally:
        sets[0] = before
        libc.capset(header, sets)


@contextmanager
def read_only(folder, folder_too=True):
    modes = {path: path.stat().st_mode for path in [*folder.iterdir(), *[folder] * folder_too]}
    for path, mode in modes.items():
        path.chmod(mode & ~0o222)
    try:
        with _bound_by_permissions():
            yield
    finally:
        for path, mode in modes.items():
            if path.exists():
                path.chmod(mode)


@contextmanager
def as_owner(folder):
    """Inside `read_only`, the turn of somebody who may write."""
    for path in [folder, *folder.iterdir()]:
        path.chmod(path.stat().st_mode | 0o200)
    yield
    for path in [folder, *folder.iterdir()]:
        path.chmod(path.stat().st_mode & ~0o222)
