"""The planes, colours and z steps of CZI, ND2 and LIF."""

import numpy as np
import pytest
import writers
from detector_files import STACK as COUNTS
from reading_back import read

import distpr

STACK = COUNTS.astype(np.uint16)


@pytest.fixture
def czi():
    return pytest.importorskip("pylibCZIrw.czi")


@pytest.mark.parametrize(
    ("z", "others", "scene", "corner"),
    [(2, {}, 0, (0, 0)), (40, {"T": 3, "C": 1}, 2, (-7, 300)), (-2, {"C": 2}, 0, (5, -5))],
)
def test_a_czi_may_count_from_anywhere(tmp_path, czi, z, others, scene, corner):
    with czi.create_czi(str(path := tmp_path / "a.czi")) as file:
        for n, frame in enumerate(STACK):
            file.write(frame[..., None], corner, {"Z": z + n, **others}, scene=scene)
    assert np.array_equal(read(path), STACK)


def test_each_scene_and_channel_of_a_czi_has_its_own_planes(tmp_path, czi):
    colours = np.stack([STACK, STACK + 1, STACK + 2], -1)  # Blue, green, red.
    with czi.create_czi(str(path := tmp_path / "a.czi")) as file:
        for scene, first in ((1, 0), (3, 4)):
            for n in range(len(STACK)):
                for channel, values in ((1, STACK[..., None]), (2, colours)):
                    plane = {"Z": first + n, "C": channel, "T": 5}
                    file.write(values[n] + scene, (20 * scene, 0), plane, scene=scene)
    assert np.array_equal(read(f"{path}:3:channel=0"), STACK + 3)
    assert np.array_equal(read(f"{path}:1:channel=1,colour=0"), STACK + 3)


@pytest.mark.parametrize(
    ("scale", "positions", "step"),
    [
        (1e-6, "<List><Offsets>0 0.5 1 1.5 2 2.5</Offsets></List>", 5e-7),
        (1e-6, "<Interval><Increment>-0.5</Increment></Interval>", -5e-7),
        (2e-7, "<Interval><Increment>1</Increment></Interval>", 2e-7),
    ],
)
def test_the_positions_in_a_czi_win_over_a_default_step(tmp_path, czi, scale, positions, step):
    room = "x" * 200  # The library writes no positions, so they take the place of a long name.
    writers.czi(path := tmp_path / "a.czi", STACK, scale_z=scale, document_name=room)
    content = path.read_bytes().replace(room.encode(), b"", 1)
    added = f"<Z><Positions>{positions}</Positions></Z>".ljust(len(room)).encode()
    path.write_bytes(content.replace(b"<Dimensions>", b"<Dimensions>" + added, 1))
    assert distpr.open_array(path).header.z_step == pytest.approx(step, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("drive", "step", "is_noted"),
    [
        (100 - 0.5 * np.arange(6), -5e-7, True),
        ([100.01, 100.2, 100.39, 100.6, 100.8, 101], 2e-7, False),
        (100 + 0.01 * np.arange(6), 2e-7, True),  # It drifts while a piezo scans.
        ([1, 2, 4, 8, 9, 10], None, False),
    ],
)
def test_the_focus_drive_of_an_nd2_wins_over_its_step(tmp_path, drive, step, is_noted):
    pytest.importorskip("nd2")
    recorded = {b"CustomData|Z!": np.array(drive, "<f8").tobytes()}
    writers.nd2(path := tmp_path / "a.nd2", STACK, change=lambda chunks: chunks | recorded)
    stack = distpr.open_array(path)
    assert (stack.header.z_step, bool(stack.header.notes)) == (step, is_noted)
    assert step or 1e6 * np.array(stack.header.z_positions) == pytest.approx(drive)


def test_an_nd2_loses_no_frame_in_silence(tmp_path):
    pytest.importorskip("nd2")

    def without(name):
        return lambda chunks: {key: each for key, each in chunks.items() if key != name}

    writers.nd2(path := tmp_path / "a.nd2", STACK, change=without(b"ImageDataSeq|0!"))
    assert list(distpr.open_array(path).missing) == [0]
    writers.nd2(path, STACK, change=without(b"ImageMetadataLV!"))
    assert np.array_equal(read(path), STACK)


def test_the_first_colour_of_an_nd2_is_red(tmp_path):
    pytest.importorskip("nd2")
    probe = {"m_ExcitationSpectrum": {"pPoint": {"a": {"dTValue": 1.0, "dWavelength": 500.0}}}}
    planes = {"uiCount": 1, "sPlaneNew": {"a0": {"uiCompCount": 3, "pFluorescentProbe": probe}}}
    picture = {"bCalibrated": True, "dCalibration": 0.1, "sPicturePlanes": planes}
    attributes = {"uiWidth": 10, "uiWidthBytes": 60, "uiHeight": 12, "uiComp": 3}
    attributes |= {"uiBpcInMemory": 16, "uiBpcSignificant": 16, "uiSequenceCount": 6}
    one_channel = {
        b"ImageMetadataSeqLV|0!": writers._nikon("SLxPictureMetadata", picture),
        b"ImageAttributesLV!": writers._nikon("SLxImageAttributes", attributes),
    }
    colours = np.stack([STACK, STACK + 1, STACK + 2], 1)  # Blue, green, red.
    writers.nd2(path := tmp_path / "a.nd2", colours, change=lambda chunks: chunks | one_channel)
    assert np.array_equal(read(f"{path}:colour=0"), STACK + 2)


def test_a_lif_without_units_states_no_lengths(tmp_path):
    pytest.importorskip("liffile")
    writers.lif(path := tmp_path / "a.lif", STACK, (1, 1, 1))
    metres, blank = (text.encode("utf-16-le") for text in ('Unit="m"', 'Unit="" '))
    path.write_bytes(path.read_bytes().replace(metres, blank))
    header = distpr.open_array(path).header
    assert (header.pixel, header.z_step) == (None, None)
