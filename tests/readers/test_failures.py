"""A sound file is read, or refused with the true cause."""

import errno
import subprocess
import sys
import zipfile
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import writers
from detector_files import STACK, add
from reading_back import read

import distpr

WRITER = """
import sys, h5py, numpy as np
mode = sys.argv[1]
file = h5py.File("frames.h5", "w", libver="earliest" if mode == "old" else "latest")
data = file.create_dataset("data", data=np.load("stack.npy"), maxshape=(None, 12, 10))
if mode == "swmr":
    file.swmr_mode = True
print(flush=True)
for line in sys.stdin:
    data.resize(len(data) + 1, 0)
    data.flush()
    print(flush=True)
"""


@contextmanager
def writing(folder, mode):
    """Another process has frames.h5 open. Yields a function that makes it add a frame."""
    np.save(folder / "stack.npy", STACK)
    add(folder / "master.h5", data=h5py.ExternalLink("frames.h5", "data"))
    layout = h5py.VirtualLayout(STACK.shape, STACK.dtype)
    layout[:] = h5py.VirtualSource("frames.h5", "data", STACK.shape)
    with h5py.File(folder / "virtual.h5", "w") as file:
        file.create_virtual_dataset("data", layout)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", WRITER, mode], cwd=folder, **pipes) as writer:

        def add_frame():
            print(file=writer.stdin, flush=True)
            writer.stdout.readline()

        writer.stdout.readline()
        yield add_frame


def refusal(name):
    with pytest.raises(distpr.InputError) as caught:
        read(name)
    message = str(caught.value).replace(str(Path(name).parent), "")
    assert "damaged" not in message
    return message


def test_what_a_swmr_writer_has_flushed_is_read(tmp_path):
    with writing(tmp_path, "swmr") as add_frame:
        for name in ("frames.h5", "master.h5", "virtual.h5"):
            assert np.array_equal(read(tmp_path / name), STACK)
        (tmp_path / "copy.h5").write_bytes((tmp_path / "frames.h5").read_bytes()[:-200])
        with pytest.raises(distpr.InputError, match="ends before its last frame"):
            read(tmp_path / "copy.h5")
        stack = distpr.open_array(tmp_path / "frames.h5")
        assert "writer" in stack.notes[0]
        add_frame()
        with pytest.raises(distpr.InputError, match="still adding"):
            stack.read(0, range(3))


@pytest.mark.parametrize("mode", ["old", "new"])
def test_any_other_writer_is_named(tmp_path, mode):
    with writing(tmp_path, mode):
        for name in ("frames.h5", "master.h5", "virtual.h5"):
            assert "a writer has" in refusal(tmp_path / name)


def test_an_unknown_compression_is_named(tmp_path):
    writers.tiff(tmp_path / "a.tif", STACK[0], compression="zlib")
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as file:
        file.pages[0].tags["Compression"].overwrite(32809)  # ThunderScan.
    assert "compression" in refusal(tmp_path / "a.tif")
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("a.npy", b"")
        archive.filelist[0].compress_type = 9  # Deflate64, which Windows writes.
    assert "compression" in refusal(tmp_path / "a.npz")


def test_an_unknown_compression_of_a_detector_is_named(tmp_path):
    pytest.importorskip("fabio")
    writers.cbf(path := tmp_path / "a.cbf", STACK[0].astype("i4"))
    path.write_bytes(path.read_bytes().replace(b"x-CBF_BYTE_OFFSET", b"x-CBF_PACKED"))
    assert "compression" in refusal(path)


@pytest.mark.parametrize(
    ("number", "cause"), [(errno.EACCES, "Permission denied"), (errno.EIO, "Input/output error")]
)
@pytest.mark.parametrize("name", ["a.npy", "a.h5", "a.spe", "a.unknown"])
def test_a_refusal_by_the_system_is_passed_on(tmp_path, monkeypatch, number, cause, name):
    def refuse(*arguments, **options):
        raise OSError(number, "refused")

    (tmp_path / name).touch()
    monkeypatch.setattr(Path, "open", refuse)
    assert cause in refusal(tmp_path / name)


@pytest.mark.parametrize("folder", ["caf\udce9", "café 光"])
@pytest.mark.parametrize("name", writers.WRITERS)
def test_a_path_may_hold_any_bytes(tmp_path, name, folder):
    write, types, needs = writers.WRITERS[name]
    if needs:
        pytest.importorskip(needs)
    (plain := tmp_path / "plain").mkdir()
    write(plain / name, (STACK % 200).astype(types[0]))
    expected = read(plain / name)
    assert np.array_equal(read(plain.rename(tmp_path / folder) / name), expected)
