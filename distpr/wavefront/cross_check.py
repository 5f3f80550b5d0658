"""Error bars for a pixel-wise fit with optics, which has none of its own.

The automatic model is fitted to the same images. Its error bars, and the distance of its Zernike
table from the answer's, say how far that answer may be off.
"""

from contextlib import suppress

import numpy as np

from distpr.errors import InputError
from distpr.schema.problem import Findings
from distpr.schema.settings import Settings
from distpr.schema.stacks import Stack
from distpr.transform.planner import Planner
from distpr.wavefront.bare.fused import FusedWavefront
from distpr.wavefront.findings.psf import diversity_table
from distpr.wavefront.geometry.pupil import Pupil, lay_out_pupil
from distpr.wavefront.migrations.version_1 import framed
from distpr.wavefront.migrations.wider_grid import on_frame_of
from distpr.wavefront.model import SourceModel

WIDEST = 1024
"""The most samples across a pupil that gets error bars. Every rank holds the check's model."""


def add_error_bars(findings: Findings, pupil: Pupil, planner: Planner, settings: Settings) -> None:
    """Add `zernike_sigma` to the findings, unless the pupil is too wide or the check fails."""
    if 2 * pupil.radius > WIDEST or not settings.iterations:
        return
    keys = pupil.keys.model_copy(
        update={"basis": ("auto",), "outside": "zero", "source_places": "brightest"}
    )
    automatic = Settings(reproducible=settings.reproducible, outliers=settings.outliers).resolved()
    with suppress(InputError):
        model = SourceModel(lay_out_pupil(keys, planner.comm), planner, automatic)
        model.prepare_approach()
        tables = model.describe(model.first_guess("flat", 0), diagnoses=False).tables
        gaps = tables["zernike"] - findings.tables["zernike"]
        gaps[:3] = 0  # Piston and tilt depend on where each has centred the star.
        findings.tables["zernike_sigma"] = np.hypot(tables["zernike_sigma"], gaps)


class FusedWithOptics(FusedWavefront):
    """The fused model with optics: its grid may be widened, and its table gets error bars."""

    def read_field(self, stack: Stack) -> np.ndarray:
        return super().read_field(on_frame_of(self.pupil, stack))

    @property
    def has_changed(self) -> bool:
        return self.pupil.narrower is not None

    def from_version_1(self, stored: np.ndarray) -> np.ndarray:
        return self.read_field(framed(stored, self.pupil.narrower or self.pupil))

    def describe(self, x: np.ndarray) -> Findings:
        findings = super().describe(x)
        findings.tables["preview/shape"] = np.array(self.pupil.keys.images.shape)
        findings.tables["model/focus_plane"] = np.array(self.pupil.focus_plane)
        findings.tables.update(diversity_table(self.pupil))
        add_error_bars(findings, self.pupil, self._planner, self._settings)
        return findings


class PixelWiseModel(SourceModel):
    """A named method's pixel-wise fit of a chain, with error bars."""

    def describe(self, x: np.ndarray, *, diagnoses: bool = True) -> Findings:
        findings = super().describe(x)
        add_error_bars(findings, self.renderer.pupil, self.fitter.planner, self._settings)
        return findings
