"""Tests of `distpr.cli.flags`."""

import numpy as np
import pytest
from header_files import STACK

import distpr
from distpr.cli.flags import changes_from


def test_set_reaches_into_tables(tmp_path):
    np.save(tmp_path / "a.npy", STACK)
    text = (
        'kind = "diffraction"\nimages.path = "a.npy"\nobject.shrinkwrap = { every = 7, sigma = 2 }'
    )
    (tmp_path / "p.toml").write_text(text)
    changes = changes_from(["object.shrinkwrap.threshold=0.3", "object.shrinkwrap.sigma="], {})
    rule = distpr.load(tmp_path / "p.toml", changes).shrinkwrap
    assert (rule.threshold, rule.every, rule.sigma) == (0.3, 7, type(rule)().sigma)
    with pytest.raises(distpr.InputError, match="Did you mean 'threshold'"):
        distpr.load(tmp_path / "p.toml", {"object.shrinkwrap.treshold": 0.3})


def test_flags_give_a_step_alone_and_a_range():
    flags = {"defocus": ":100nm", "distance": "5um..40um", "source": "scene", "kind": "wavefront"}
    assert changes_from([], flags) == {
        "optics.defocus": {"step": "100nm"},
        "optics.distance": {"search": ["5um", "40um"]},
        "source.kind": "scene",
        "kind": "wavefront",
    }


@pytest.mark.parametrize("text, ratio", [("1e3", 1000.0), ("auto", "auto")])
def test_flags_give_an_energy_and_a_material(tmp_path, text, ratio):
    np.save(tmp_path / "a.npy", STACK[0])
    flags = {"kind": "holography", "wavelength": "20keV", "pixel": "1um", "distance": "5cm"}
    problem = distpr.load(tmp_path / "a.npy", changes_from([], flags | {"delta_beta": text}))
    assert problem.delta_beta == ratio and problem.wavelength == pytest.approx(
        6.1992e-11, abs=1e-15
    )
