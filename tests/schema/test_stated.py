"""Which of a header's values are believed, used and listed."""

import mrcfile
import numpy as np
import pytest
import tifffile
from camera_files import OPTICS, micro_manager, star, write_fits, write_tiff
from detector_files import load
from header_files import STACK, ome
from reading_back import read

import distpr


def header(path):
    return distpr.open_array(path).header


@pytest.mark.parametrize(
    ("resolution", "tagged", "unit", "pixel"),
    [
        (5000, "centimeter", "um", 2e-6),
        (5000, "centimeter", "cm", 2e-6),
        (12700, "inch", "um", 2e-6),
        (0.5, "none", "um", 2e-6),
        (0.5, "inch", "micron", 2e-6),
        (8, "centimeter", "um", 125e-9),
        (1, "centimeter", "um", None),
        (72, "inch", "um", None),
        (72, "none", "um", None),
        (28.346, "centimeter", "cm", None),
    ],
)
def test_the_unit_of_imagej_s_resolution(tmp_path, resolution, tagged, unit, pixel):
    text = f"ImageJ=1.49h\nimages=5\nslices=5\nunit={unit}"
    options = {"resolution": (resolution, resolution), "resolutionunit": tagged}
    path = write_tiff(tmp_path / "a.tif", STACK, description=text, metadata=None, **options)
    assert header(path).pixel == pixel


def test_micro_manager_s_own_records(tmp_path):
    path = micro_manager(tmp_path / "a_MMStack.tif", STACK, [9, 8.5, 8, 7.5, 7], 6.5, step=1.0)
    assert np.array_equal(read(path), STACK)
    assert (header(path).pixel, header(path).z_step) == (6.5e-6, -5e-7)
    micro_manager(path, STACK, [3] * 5, 0, step=-0.2)
    assert (header(path).pixel, header(path).z_step) == (None, -2e-7)


@pytest.mark.parametrize(
    ("positions", "step", "is_noted"),
    [
        (0.5 * np.arange(5), 5e-7, True),
        (-0.85 * np.arange(5), -8.5e-7, True),
        ([0, 1.02, 1.98, 3, 4.03], 1e-6, False),
        ([5, 5.01, 4.99, 5, 5.02], 1e-6, False),  # Another stage moved.
        (-1e-6 * np.arange(5), -1e-6, False),  # Metres, labelled as micrometres.
    ],
)
def test_positions_override_a_step_that_they_contradict(tmp_path, positions, step, is_noted):
    ome(path := tmp_path / "a.ome.tif", z=positions, step=1.0)
    assert header(path).z_step == step
    notes = distpr.load(path).input_notes()
    assert any("against a stated step of 1 um" in note for note in notes) == is_noted


def test_a_stage_that_drifts_does_not_override_the_step_of_a_piezo(tmp_path):
    ome(path := tmp_path / "a.ome.tif", z=100 + 0.004 * np.arange(5), step=0.2)
    assert header(path).z_step == 2e-7 and "drifted" in header(path).notes[0]


def test_the_voxel_of_an_mrc_follows_its_axes(tmp_path):
    with mrcfile.new(tmp_path / "a.mrc", STACK) as file:
        file.voxel_size = 2e3, 1e3, 1e3
        file.header.mapc, file.header.mapr, file.header.maps = 3, 2, 1
    assert (header(tmp_path / "a.mrc").pixel, header(tmp_path / "a.mrc").z_step) == (1e-7, 2e-7)


def test_values_beyond_physical_sense_are_not_taken(tmp_path):
    cards = {"XPIXSZ": 3.76e-6, "WAVELEN": (550, "[m]"), "FOCRATIO": 1e-3, "SATURATE": True}
    path = write_fits(tmp_path / "a.fits", STACK, **cards)
    found = header(path)
    assert not (found.pixel or found.wavelength or found.f_number or found.saturation)
    assert sum("beyond physical sense" in note for note in load(path).input_notes()) == 3
    with pytest.raises(distpr.InputError, match=r"Add optics\.wavelength.*550 m, is beyond"):
        distpr.load(path)
    ome(path := tmp_path / "a.ome.tif", pixel=352778, aperture=63, index=1518, step=1e7)
    found = header(path)
    assert not (found.pixel or found.numerical_aperture or found.refractive_index or found.z_step)
    write_fits(path := tmp_path / "a.fits", STACK[:3], XPIXSZ=2e-4)
    with pytest.raises(distpr.InputError, match="at a wavelength of 550 nm"):
        distpr.load(path, OPTICS | {"optics.pixel": None})


def test_the_gain_of_the_saved_counts_wins(tmp_path):
    assert header(write_fits(tmp_path / "a.fits", STACK, EGAIN=4, EGAINSAV=0.25)).gain == 0.25


@pytest.mark.parametrize(
    ("cards", "name", "value"),
    [
        ({"XPIXSZ": (0.0135, "pixel size (mm)")}, "pixel", 13.5e-6),
        ({"XPIXSZ": (3.76, "Pixel size in X (binned)")}, "pixel", 3.76e-6),
        ({"FOCALLEN": (2, "focal length (m)"), "APTDIA": 200}, "f_number", 10),
        ({"WAVELEN": (550, "wavelength (nm)")}, "wavelength", 550e-9),
        ({"GAIN": (4, "ADU per electron")}, "gain", 0.25),
        ({"EGAIN": (4, "[ADU/e-]")}, "gain", 0.25),
        ({"EGAIN": (4, "Electronic gain in e-/ADU")}, "gain", 4),
        ({"GAIN": (30, "Electron multiplying gain")}, "gain", None),
    ],
)
def test_the_unit_in_a_fits_comment_counts(tmp_path, cards, name, value):
    assert getattr(header(write_fits(tmp_path / "a.fits", STACK, **cards)), name) == value


def test_files_that_disagree_get_a_note(tmp_path):
    for n, wavelength in enumerate((450, 550)):
        write_fits(tmp_path / f"{n}.fits", STACK[0], WAVELEN=(wavelength, "[nm]"), EGAIN=2)
    (note,) = load(tmp_path / "*.fits").input_notes()
    assert "wavelength runs from 450 nm to 550 nm" in note


@pytest.mark.parametrize(("stated", "step"), [(1, 5e-7), (0.2, 2e-7)])
def test_positions_without_a_unit_override_only_a_default_step(tmp_path, stated, step):
    planes = {"PositionZ": [0, 0.5, 1, 1.5, 2], "PositionZUnit": ["reference frame"] * 5}
    metadata = {"axes": "ZYX", "PhysicalSizeZ": stated, "Plane": planes}
    tifffile.imwrite(path := tmp_path / "a.ome.tif", STACK, metadata=metadata)
    assert header(path).z_step == step


@pytest.mark.parametrize("method", ["auto", "lbfgs"])
def test_a_header_s_gain_fixes_the_photon_noise_unless_it_is_far_too_high(tmp_path, method):
    def solve(**cards):
        path = write_fits(tmp_path / "a.fits", star(gain=2), **cards)
        result = distpr.solve(distpr.load(path, OPTICS), method=method, iterations=5)
        return result, " ".join(note for note in result.notes if "contradicts" in note)

    (measured, _), (right, no_note) = solve(), solve(EGAIN=2)
    assert right.noise_error == pytest.approx(measured.noise_error, rel=0.1)
    assert "gain 2" in right.read and not no_note
    low, note = solve(EGAIN=0.125)
    assert low.bright_noise_error > 2.5 * right.bright_noise_error
    assert "gain 0.125" in low.read and "still fixed" in note
    high, note = solve(EGAIN=32)
    assert high.noise_error == pytest.approx(measured.noise_error, rel=1e-3)
    assert "gain" not in high.read and "not used" in note


def test_a_value_without_effect_is_not_listed(tmp_path):
    path = write_fits(tmp_path / "a.fits", STACK[0], XPIXSZ=55, WAVELEN=(0.1, "[nm]"), EGAIN=2)
    assert "header: gain 2. " in load(path).describe_input()
    scaled = distpr.load(path, {"kind": "diffraction", "optics.distance": "1 m"})
    assert "wavelength 0.1 nm, pixel 55 um" in scaled.describe_input()
    write_fits(path, STACK[:3], EGAIN=2)
    assert "gain" not in distpr.load(path, OPTICS | {"source.kind": "scene"}).describe_input()
