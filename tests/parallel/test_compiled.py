"""Tests of `distpr.parallel.compiled`."""

import os

import pytest
from launching import python, succeeded

from distpr.parallel.compiled import is_private

DOUBLING = """
import errno, sys, numpy as np
from distpr.parallel.communicator import Communicator
from distpr.parallel.compiled import kernel
from distpr.precision import DOUBLE

@kernel("{real}[::1]")
def double(values):
    for i in range(values.size):
        values[i] *= 2

def full(*_):
    raise OSError(errno.ENOSPC, "No space left on device")

if "full" in sys.argv:
    from numba.core.caching import IndexDataCacheFile
    IndexDataCacheFile._open_for_write = full
values = np.ones(3)
double.load(Communicator(), DOUBLE)(values)
print(values.sum())
"""


@pytest.mark.slow
def test_a_full_disk_or_a_damaged_kernel_cache_does_no_harm(tmp_path):
    (script := tmp_path / "script.py").write_text(DOUBLING)

    def run(*arguments):
        done = python(1, script, *arguments, env={"NUMBA_CACHE_DIR": str(tmp_path / "cache")})
        assert succeeded(done).stdout.strip() == "6.0"

    run("full")
    run()
    for suffix in ("nbc", "nbi"):
        (file,) = tmp_path.rglob(f"*.{suffix}")
        file.write_bytes(file.read_bytes()[:20])
        run()
        assert file.stat().st_size > 100


def test_kernels_are_loaded_only_from_a_folder_that_others_cannot_write(tmp_path, monkeypatch):
    (tmp_path / "kernel.nbi").touch()
    tmp_path.chmod(0o777)
    assert is_private(tmp_path) and tmp_path.stat().st_mode & 0o777 == 0o755
    tmp_path.chmod(0o777)
    monkeypatch.setattr("os.getuid", lambda: tmp_path.stat().st_uid + 1)
    assert not is_private(tmp_path)


@pytest.mark.skipif(os.getuid() != 0, reason="only root can give a file away")
@pytest.mark.slow
def test_a_kernel_that_another_user_has_planted_is_not_unpickled(tmp_path):
    (script := tmp_path / "script.py").write_text(DOUBLING)
    variables = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    succeeded(python(1, script, env=variables))
    os.chown(next(tmp_path.rglob("*.nbc")), 12345, 12345)
    done = succeeded(python(1, script, env=variables))
    assert done.stdout.strip() == "6.0" and "Set NUMBA_CACHE_DIR" in done.stderr
