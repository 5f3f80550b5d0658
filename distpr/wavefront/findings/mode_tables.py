"""A fitted phase in numbers: its modes and Zernike table with error bars, RMS and Strehl ratio."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from distpr.wavefront.chain.chain import Estimate
from distpr.wavefront.chain.instrument import Instrument
from distpr.wavefront.chain.loading import mode_gram
from distpr.wavefront.chain.stages.pupil import PupilStage
from distpr.wavefront.geometry.basis import orthonormal_combinations
from distpr.wavefront.geometry.modes import each_map, zernike_modes
from distpr.wavefront.geometry.phase_maps import MODES

DOUBTFUL_PISTON = 0.35
"""The waves from the median segment beyond which a piston may be wrong by a whole wave."""
WIDEST = 256
"""The samples across to which a much finer pupil is thinned for its tables, to save time."""


class ModeTables:
    """The tables and numbers that describe a fitted phase, in radians.

    All is measured on the model's own sampling, and so does not depend on the result's grid.
    """

    def __init__(
        self, instrument: Instrument, estimate: Estimate, free: np.ndarray, covariance: np.ndarray
    ) -> None:
        parameters = instrument.parameters
        self._instrument, self._values, stage = instrument, estimate.values, instrument.pupil
        grid, remainder = stage.grid, estimate.remainder
        is_worth_thinning = grid.across > 1.5 * WIDEST  # That saves over half of the work.
        if is_worth_thinning and instrument.basis.labels is None:
            stage = PupilStage(instrument.basis, instrument.optics, grid.resampled(WIDEST))
            remainder = None if remainder is None else grid.carry(remainder, stage.grid)
        self._stage, grid = stage, stage.grid
        is_drawn = instrument.optics.keys.aperture is None
        self._weights = grid.aperture if is_drawn else 1.0 * (grid.aperture > 0)
        self._effects = parameters.design[parameters.layout.places["modes"]].toarray()
        self._is_fitted = abs(self._effects) @ free > 0
        self._covariance = self._effects @ covariance @ self._effects.T
        inputs = parameters.inputs(estimate.values)
        inputs[parameters.layout.places["depth"]] = 0
        self._state = stage.forward(inputs[parameters.layout.pupil], remainder)

    def _zernike_fit(self, phase: np.ndarray) -> np.ndarray:
        """Return the `MODES` Zernike coefficients of a phase `[y, x]`, less its mean."""
        modes, inverse = self._zernike_inverse
        level = np.average(phase, weights=self._weights)
        return inverse @ modes.adjoint((phase - level) * self._weights)

    @cached_property
    def _zernike_inverse(self) -> tuple:
        """The table's Zernike modes, and the inverse of their Gram matrix on the aperture."""
        modes = zernike_modes(range(1, MODES + 1), self._stage.grid)
        gram = [modes.adjoint(each * self._weights) for each in each_map(modes, range(MODES))]
        return modes, np.linalg.pinv(gram, 1e-12, hermitian=True)

    @cached_property
    def _table_of_modes(self) -> np.ndarray:
        """The matrix `[Zernike, mode]` from the basis's coefficients to the Zernike table."""
        units = np.eye(len(self._effects))
        return np.reshape(
            [self._zernike_fit(self._stage.aberration(each)) for each in units], (-1, MODES)
        ).T

    def zernike(self) -> np.ndarray:
        """Return the phase's Zernike table, from Z1 on."""
        return self._zernike_fit(self._state.phase)

    def zernike_change(self, steps: np.ndarray) -> np.ndarray:
        """Return the changes `[..., Zernike]` of the table for steps `[..., unknown]`."""
        return steps @ self._effects.T @ self._table_of_modes.T

    @cached_property
    def _gram_without_tilt(self) -> np.ndarray:
        """The modes' mean products, once each has lost its piston, tip and tilt."""
        units, weights = np.eye(len(self._effects)), self._weights / self._weights.sum()
        rests = (self._without_tilt(self._stage.aberration(each)) for each in units)
        return np.reshape(
            [self._stage.mode_products(each * weights) for each in rests], units.shape
        )

    def _without_tilt(self, phase: np.ndarray) -> np.ndarray:
        """Return a phase `[y, x]` less its best plane."""
        planes, inverse = self._planes
        return phase - np.tensordot(
            inverse @ np.tensordot(planes, phase * self._weights, 2), planes, 1
        )

    @cached_property
    def _planes(self) -> tuple[np.ndarray, np.ndarray]:
        """The maps 1, y and x, and the inverse of their Gram matrix on the aperture."""
        grid = self._stage.grid
        planes = np.array(np.broadcast_arrays(1.0, grid.y[:, None], grid.x))
        return planes, np.linalg.pinv(np.einsum("ayx,byx->ab", planes * self._weights, planes))

    def uncertainty(self, last: int | None = None) -> float:
        """Return the expected RMS error of the phase, in radians, without tilt.

        Only what the fitted modes can form counts, or what the Zernike modes up to `last` can.
        """
        return self._rms(self._covariance, last)

    def size_of(self, covariance: np.ndarray) -> float:
        """Return the `uncertainty` that another covariance of the unknowns would give."""
        return self._rms(self._effects @ covariance @ self._effects.T, None)

    def assume(self, covariance: np.ndarray) -> None:
        """Replace the unknowns' covariance, before any table is made."""
        self._covariance = self._effects @ covariance @ self._effects.T

    def _rms(self, of_modes: np.ndarray, last: int | None) -> float:
        # The error is projected, not cut off: on an annulus, errors of the modes largely cancel.
        gram, own = self._gram_without_tilt, self._is_fitted
        if last is not None:
            own = np.arange(own.size) < min(last, self._instrument.basis.last_zernike) - 1
        inverse = np.linalg.pinv(gram[np.ix_(own, own)], 1e-10, hermitian=True)
        return float(np.sqrt(abs(np.vdot(gram[:, own] @ inverse @ gram[own], of_modes))))

    def quality(self) -> dict[str, float]:
        """Return the RMS and the Strehl ratio, corrected for the errors of the fitted modes."""
        rest, amplitude = self._without_tilt(self._state.phase), abs(self._state.amplitude)
        variance = np.average(rest**2, weights=self._weights)
        # Maréchal's approximation corrects the Strehl ratio, so the variance is kept small.
        noise = min(self.uncertainty() ** 2, variance, 0.1)
        strehl = abs(np.average(np.exp(1j * rest), weights=amplitude)) ** 2 * np.exp(noise)
        return {"rms": float(np.sqrt(variance - noise)), "strehl": float(min(strehl, 1))}

    @cached_property
    def _modes(self) -> tuple[list[str], np.ndarray, np.ndarray]:
        """The fitted modes' names, coefficients and error bars, with any overlap resolved."""
        own, weights = self._is_fitted, np.square(self._stage.grid.aperture)
        names = [name for name, kept in zip(self._instrument.basis.names, own, strict=True) if kept]
        gram, means = mode_gram(self._stage)
        gram, means = gram[np.ix_(own, own)], means[own]
        combinations = orthonormal_combinations(gram, means, names)
        projection = combinations @ combinations.T
        phase = self._state.phase - np.average(self._state.phase, weights=weights)
        values = projection @ self._stage.mode_products(phase * weights / weights.sum())[own]
        resolved = projection @ (gram - np.outer(means, means))
        variances = ((resolved @ self._covariance[np.ix_(own, own)]) * resolved).sum(axis=1)
        return names, values, np.sqrt(abs(variances))

    def tables(self) -> dict[str, np.ndarray]:
        """Return the Zernike table's error bars, and the table of the fitted modes."""
        table = self._table_of_modes
        tables = {"zernike_sigma": np.sqrt(abs(((table @ self._covariance) * table).sum(axis=1)))}
        if not self._is_fitted.any():
            return tables
        names, values, sigmas = self._modes
        return tables | {
            "modes/name": np.array(names, bytes),
            "modes/value": values,
            "modes/sigma": sigmas,
        }

    def source_tables(
        self, steps: np.ndarray | None, dropped: Sequence[int]
    ) -> dict[str, np.ndarray]:
        """Return each kept source's place, and its Zernike table after its own step.

        `steps` are `[source, unknown]`, or None for a lone source.

        With several, a source's tilt is in its place, and its focus in its Z4.
        """
        instrument, parameters = self._instrument, self._instrument.parameters
        zernike = self.zernike()
        framing, optics, grid = instrument.framing, instrument.optics, self._stage.grid
        kept = [each for each in range(framing.source_count) if each not in dropped]
        means = np.eye(framing.source_count)[framing.sources].T[kept]
        means /= means.sum(axis=1, keepdims=True)
        shifts = np.transpose(
            [parameters.input(name, self._values) for name in ("shift_y", "shift_x")]
        )
        places = means @ (
            shifts + [cut.middle for cut in framing.cuts] + framing.origins[framing.planes]
        )
        places += zernike[[2, 1]] / (np.pi * np.array(optics.cycles))
        if steps is None:
            return {"sources/place": places, "sources/zernike": zernike[None]}
        tables = zernike + self.zernike_change(steps[kept])
        focus = means @ parameters.input("defocus", self._values)
        focus += steps[kept][:, parameters.places["common focus"][0]]
        tables[:, 3] += (focus - focus.mean()) * self._zernike_fit(
            optics.sag(np.minimum(grid.rho, 1))
        )[3]
        return field_tables(places, tables)

    def notes(self) -> list[str]:
        """Return a warning if some segments' pistons are uncertain by a whole wave."""
        if not self._is_fitted.any():
            return []
        names, values, _ = self._modes
        pistons = {
            n.split()[1]: v for n, v in zip(names, values, strict=True) if n.endswith("piston")
        }
        median = np.median([*pistons.values()] or [0])
        far = [name for name, v in pistons.items() if abs(v - median) > 2 * np.pi * DOUBTFUL_PISTON]
        text = (
            f"The piston of segment {', '.join(far)} is near half a wave or more, so it is "
            "uncertain by a whole wave. Check it at another wavelength."
        )
        return [text] if far else []


def field_tables(places: np.ndarray, zernikes: np.ndarray) -> dict[str, np.ndarray]:
    """Name the sources' places `[source, 2]` and tables `[source, mode]` for the result file.

    With four sources or more, add each mode's slope along y and x, in radians per pixel.
    """
    tables = {"sources/place": places, "sources/zernike": zernikes}
    if len(places) > 3:
        design = np.column_stack([np.ones(len(places)), places - places.mean(axis=0)])
        tables["sources/trend"] = np.linalg.lstsq(design, zernikes)[0][1:].T
    return tables
