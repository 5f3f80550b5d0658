"""Tests of `distpr.parallel.compiled`."""

import os

import pytest
from launching import python, succeeded

from distpr.parallel.compiled import is_private

PRELUDE = """
import errno, sys, numpy as np
from numba.core.caching import IndexDataCacheFile
from distpr.parallel.communicator import Communicator
from distpr.parallel.compiled import kernel
from distpr.precision import DOUBLE

def full(*_):
    raise OSError(errno.ENOSPC, "No space left on device")

for method in sys.argv[1:]:
    assert hasattr(IndexDataCacheFile, method)
    setattr(IndexDataCacheFile, method, full)
"""
"""A script's arguments name the methods of Numba's cache that meet a full disk."""
DOUBLING = f"""{PRELUDE}
@kernel("{{real}}[::1]")
def double(values):
    for i in range(values.size):
        values[i] *= 2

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

    run("_open_for_write")
    run()
    for suffix in ("nbc", "nbi"):
        (file,) = tmp_path.rglob(f"*.{suffix}")
        file.write_bytes(file.read_bytes()[:20])
        run()
        assert file.stat().st_size > 100


SCALING = f"""{PRELUDE}
from elsewhere import factor

@kernel("{{real}}[::1]")
def scale(values):
    values[0] *= factor() * 1

values = np.ones(1)
scale.load(Communicator(), DOUBLE)(values)
print(values[0])
"""
INTRINSIC = """
from numba import types
from numba.extending import intrinsic

FACTOR = 2

@intrinsic
def factor(typing_context):
    return types.float64(), lambda context, *_: context.get_constant(types.float64, FACTOR)
"""


@pytest.mark.slow
def test_no_edit_and_no_failed_write_brings_back_the_old_code(tmp_path):
    script, module = tmp_path / "script.py", tmp_path / "elsewhere.py"
    variables = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}

    def run(*arguments):
        return succeeded(python(1, "-B", script, *arguments, env=variables)).stdout

    script.write_text(SCALING)
    module.write_text(INTRINSIC)
    assert run().split()[-1] == "2.0"
    script.write_text(SCALING.replace("() * 1", "() * 3"))
    assert run("_save_data").split()[-1] == run().split()[-1] == "6.0"
    module.write_text(INTRINSIC.replace("= 2", "= 5"))
    assert run().split()[-1] == "15.0"
    assert "data loaded" in run()


def test_every_process_gives_a_kernel_the_same_revision():
    program = (
        "from distpr.misfits import poisson, sweeps; from distpr.transform import tiles;"
        "from distpr.parallel.revision import revision;"
        "print(revision(sweeps.gradient_sweep, vars(poisson.MISFIT), "
        "tiles.store_columns._function))"
    )
    found = {succeeded(python(1, "-c", program, env={"PYTHONHASHSEED": n})).stdout for n in "12"}
    assert len(found) == 1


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
