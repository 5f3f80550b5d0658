"""The units of a CXI file's calibration."""

import h5py
import pytest
from detector_files import STACK, add

import distpr

JOULES = 8000 * 1.602176634e-19


def opened(folder, energy, unit):
    fields = {"data": STACK, "x_pixel_size": 75.0, "counts_per_joule": 4 / JOULES}
    fields = {f"detector_1/{key}": each for key, each in fields.items()}
    fields["source_1/energy"] = energy
    path = add(folder / "a.cxi", **{f"entry_1/instrument_1/{k}": v for k, v in fields.items()})
    with h5py.File(path, "a") as file:
        file["entry_1/instrument_1/detector_1/x_pixel_size"].attrs["units"] = "microns"
        if unit:
            file["entry_1/instrument_1/source_1/energy"].attrs["units"] = unit
    return distpr.open_array(path)


@pytest.mark.parametrize(
    ("energy", "unit"), [(JOULES, ""), (JOULES, "J"), (8000, "eV"), (8, "keV"), (8000, "")]
)
def test_an_energy_may_be_in_electronvolts(tmp_path, energy, unit):
    header = opened(tmp_path, energy, unit).header
    found = header.wavelength, header.gain, header.pixel
    assert found == pytest.approx((1.549802e-10, 0.25, 75e-6), rel=1e-6, abs=0)


def test_an_energy_in_doubt_gives_no_wavelength(tmp_path):
    stack = opened(tmp_path, 8.0, "")
    assert (stack.header.wavelength, stack.header.gain) == (None, None)
    assert "in eV or in keV" in stack.notes[0]
