"""A result against the `expected.json` of a case in `awkward-files` or `faults`."""

import tomllib

import numpy as np
import pytest

KNOWN = {
    *("trait", "command", "arguments", "or_message", "exists"),
    *("zernike_rad", "zernike_tolerance_rad", "strehl", "strehl_tolerance", "rms_rad"),
    *("field", "field_tolerance", "phase_peak_to_valley_rad", "phase_tolerance_rad"),
    *("centre", "shape", "planes", "verdict"),
}
VERDICTS = {"not poor": ("good", "fair")}


def distance(field, truth, is_pattern):
    """`sqrt(1 - c²)`. A pattern leaves the object's place and its twin open."""
    if is_pattern:
        twins = field, np.conj(np.flip(field))
        match = max(
            abs(np.fft.ifftn(np.fft.fftn(each) * np.conj(np.fft.fftn(truth)))).max()
            for each in twins
        )
    else:
        match = abs(np.vdot(field, truth))
    return np.sqrt(max(0, 1 - (match / np.linalg.norm(field) / np.linalg.norm(truth)) ** 2))


def check_result(result, folder, expected):
    """Assert all that is expected. A right answer must not be called poor, stated or not."""
    assert set(expected) <= KNOWN, "an expectation that nothing checks"
    for mode, value in expected.get("zernike_rad", {}).items():
        tolerance = expected["zernike_tolerance_rad"]
        assert result.zernike[int(mode) - 1] == pytest.approx(value, abs=tolerance), mode
    if "strehl" in expected:
        assert result.strehl == pytest.approx(expected["strehl"], abs=expected["strehl_tolerance"])
        assert result.rms == pytest.approx(expected["rms_rad"], abs=0.03)
    if "field" in expected:
        truth, is_pattern = np.load(folder / expected["field"]), result.kind == "diffraction"
        assert distance(result.field, truth, is_pattern) < expected["field_tolerance"]
    if "phase_tolerance_rad" in expected:
        span = np.ptp(np.angle(result.field / result.field.mean()))
        assert abs(span - expected["phase_peak_to_valley_rad"]) < expected["phase_tolerance_rad"]
    if "centre" in expected:
        assert tomllib.loads(result.settings)["images"]["centre"] == expected["centre"]
    if "shape" in expected:
        assert list(result.field.shape) == expected["shape"]
    if "planes" in expected:
        assert result.read.startswith(f"{expected['planes']} planes")
    if "exists" in expected:
        assert (folder / expected["exists"]).exists()
    if {"verdict", "zernike_rad", "field"} & set(expected):
        verdict = expected.get("verdict", "not poor")
        assert result.verdict in VERDICTS.get(verdict, (verdict,)), result.advice
