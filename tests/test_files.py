"""Replacing a file lets no one read it who could not before."""

import os
import stat
import struct

import pytest

import causalcal as cc
from causalcal.storage.files import replacing

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize("old", [0o600, 0o640, 0o666, 0o400])
def test_saving_over_a_file_keeps_its_mode(tmp_path, old):
    (path := tmp_path / "fit.zip").touch()
    path.chmod(old)
    cc.LassoGLM([1.0, 2, 4], None).fit().save(path)
    assert (mode(path), cc.load(path).nobs) == (old, 3)


def test_the_partial_file_is_as_private(tmp_path):
    (path := tmp_path / "private").touch(0o600)
    with replacing(path):
        assert [mode(file) for file in tmp_path.iterdir()] == [0o600, 0o600]


def test_a_new_file_has_the_usual_mode(tmp_path):
    (tmp_path / "usual").touch()
    with replacing(tmp_path / "new"):
        pass
    assert mode(tmp_path / "new") == mode(tmp_path / "usual")


@pytest.mark.parametrize("allowed", [True, False])
def test_the_group_is_kept_or_its_rights_are_not(tmp_path, monkeypatch, allowed):
    def refuse(*args):
        raise PermissionError

    (path := tmp_path / "shared").touch()
    path.chmod(0o640)
    others = {4242} if os.geteuid() == 0 else set(os.getgroups()) - {os.getegid()}
    if not others:
        pytest.skip("needs a second group")
    os.chown(path, -1, group := others.pop())
    if not allowed:
        monkeypatch.setattr(os, "chown", refuse)
    with replacing(path):
        pass
    kept = path.stat().st_gid == group
    assert (kept, mode(path)) == (allowed, 0o640 if allowed else 0o600)


def test_an_access_list_is_kept(tmp_path):
    (path := tmp_path / "shared").touch()
    # The owner, one other user, the group without rights, the mask, and the rest.
    entries = [(1, 6, -1), (2, 4, 1234), (4, 0, -1), (16, 4, -1), (32, 0, -1)]
    rights = struct.pack("<I" + "HHi" * 5, 2, *(part for e in entries for part in e))
    try:
        os.setxattr(path, "system.posix_acl_access", rights)
    except (AttributeError, OSError):
        pytest.skip("needs access lists")
    with replacing(path):
        pass
    assert os.getxattr(path, "system.posix_acl_access") == rights
