"""Tests of `distpr.readers.formats.spe`."""

import struct

import numpy as np
import pytest
from detector_files import STACK
from reading_back import read

import distpr

FORMATS = {"<u2": "Unsigned16", "<u4": "Unsigned32", "<f4": "Floating32"}


def header(shape, kind, version, footer):
    head = bytearray(4100)
    fields = {1446: "i", 656: "H", 42: "H", 108: "h", 1992: "f", 678: "Q"}
    for (offset, form), value in zip(fields.items(), (*shape, kind, version, footer), strict=True):
        struct.pack_into(f"<{form}", head, offset, value)
    return bytes(head)


def spe_3(path, regions, stamps=24):
    """Each region is a stack. `stamps` bytes follow each frame."""
    frames = [b"".join(map(np.ndarray.tobytes, each)) for each in zip(*regions, strict=True)]
    blocks = "".join(
        f'<DataBlock type="Region" height="{each.shape[1]}" width="{each.shape[2]}" '
        f'size="{each[0].nbytes}" stride="{each[0].nbytes}"/>'
        for each in regions
    )
    footer = (
        '<SpeFormat xmlns="http://www.princetoninstruments.com/spe/2009"><DataFormat>'
        f'<DataBlock type="Frame" count="{len(frames)}" stride="{len(frames[0]) + stamps}" '
        f'pixelFormat="Monochrome{FORMATS[regions[0].dtype.str]}">{blocks}</DataBlock>'
        "</DataFormat></SpeFormat>"
    )
    body = b"".join(frame + b"\xee" * stamps for frame in frames)
    path.write_bytes(header(regions[0].shape, 3, 3, 4100 + len(body)) + body + footer.encode())
    return path


@pytest.mark.parametrize("dtype", FORMATS)
@pytest.mark.parametrize("stamps", [0, 8, 34])
def test_time_stamps_do_not_shift_the_frames(tmp_path, dtype, stamps):
    assert np.array_equal(read(spe_3(tmp_path / "a.spe", [STACK.astype(dtype)], stamps)), STACK)


def test_each_region_can_be_read(tmp_path):
    path = spe_3(tmp_path / "a.spe", [STACK[:, :5], STACK[:, 5:]])
    assert np.array_equal(read(path), STACK) and "2 regions" in distpr.open_array(path).notes[0]
    assert np.array_equal(read(f"{path}:1"), STACK[:, 5:])
    spe_3(path, [STACK[:, :5], STACK[:, 5:, :7]])
    assert np.array_equal(read(f"{path}:1"), STACK[:, 5:, :7])
    with pytest.raises(distpr.InputError, match="several arrays: 0, 1"):
        read(path)


@pytest.mark.parametrize(
    ("kind", "dtype"), [(0, "f4"), (1, "i4"), (2, "i2"), (3, "u2"), (5, "f8"), (6, "u1"), (8, "u4")]
)
def test_version_2_has_no_footer_whatever_its_header_says(tmp_path, kind, dtype):
    values = (STACK % 256).astype(dtype)
    (tmp_path / "a.spe").write_bytes(header(STACK.shape, kind, 2.5, 4200) + values.tobytes())
    assert np.array_equal(read(tmp_path / "a.spe"), values)


def test_an_unfinished_file_is_refused(tmp_path):
    content = spe_3(path := tmp_path / "a.spe", [STACK]).read_bytes()
    for unfinished, cause in (
        (content[:5000], "truncated"),
        (header(STACK.shape, 8, 2.5, 0) + content[4100:5000], "before its last frame"),
        (header(STACK.shape, 8, 3, 0) + content[4100:7124], "no footer yet"),
    ):
        path.write_bytes(unfinished)
        with pytest.raises(distpr.InputError, match=cause):
            read(path)


def test_the_files_of_real_instruments(data):
    frames = read(data / "formats/time-stamps.spe")
    assert (frames.shape, frames.max()) == ((10, 154, 1024), 12345)
    spectrum = np.fromfile(data / "formats/andor.spe", "<f4", offset=4100)
    stack = distpr.open_array(data / "formats/andor.spe")
    assert np.array_equal(stack.read(0, range(1)), [spectrum])
