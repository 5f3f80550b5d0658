"""The images that a fitted pupil gives, without noise, at any planes and pixel size."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distpr.parallel.communicator import Communicator
from distpr.precision import DOUBLE
from distpr.transform.backends import choose_backend
from distpr.transform.planner import Planner
from distpr.wavefront.chain.chain import Chain, Estimate
from distpr.wavefront.chain.instrument import Instrument
from distpr.wavefront.chain.loading import modelled_instrument
from distpr.wavefront.geometry.framing import about_the_axis
from distpr.wavefront.geometry.grid import PupilGrid
from distpr.wavefront.geometry.keys import WavefrontKeys
from distpr.wavefront.geometry.modes import zernike_modes
from distpr.wavefront.geometry.pupil import Pupil, lay_out_pupil

WIDEST_SMOOTH = 512
"""The most samples across a stored pupil that has no pixel-wise part. A wider one would only
repeat the result's maps, which then resolve its modes many times over."""
WIDEST_DIVERSITY = 1024
"""The most samples across maps of known phase that a result keeps on its own grid. Every rank holds
them whole."""


class FittedPupil(NamedTuple):
    """A pupil's amplitude and its phase in radians, `[y, x]`, with the grid that they lie on.

    `is_own` says that the fit formed its images from these very samples. `diversity` is each
    plane's known phase in radians, `[plane, y, x]`, if maps state it.
    """

    grid: PupilGrid
    amplitude: np.ndarray
    phase: np.ndarray
    is_own: bool
    diversity: np.ndarray | None = None

    @classmethod
    def in_tables(
        cls, tables: Mapping[str, np.ndarray], diversity: np.ndarray | None
    ) -> "FittedPupil":
        """Return the pupil that `model_tables` stored."""
        y, x, aperture, amplitude, phase = (
            tables[f"model/{name}"].astype(float)
            for name in ("y", "x", "aperture", "amplitude", "phase")
        )
        step = float(tables["model/step"])
        grid = PupilGrid(y, x, step, aperture, float(np.square(aperture).sum()) * step**2)
        return cls(grid, amplitude, phase, True, diversity)

    @classmethod
    def in_maps(
        cls,
        field: np.ndarray,
        phase: np.ndarray,
        radius: float,
        diversity: np.ndarray | None,
        *,
        is_own: bool,
    ) -> "FittedPupil":
        """Return the lit part of a result's maps, in which the pupil has `radius` samples."""
        y, x = (np.flatnonzero(field.any(axis=axis)) for axis in (1, 0))
        lit = slice(y[0], y[-1] + 1), slice(x[0], x[-1] + 1)
        y, x = (
            (np.arange(n)[own] - n // 2) / radius for n, own in zip(field.shape, lit, strict=True)
        )
        aperture = 1.0 * (field[lit] != 0)
        grid = PupilGrid(y, x, 1 / radius, aperture, aperture.sum() / radius**2)
        known = None if diversity is None else diversity[:, lit[0], lit[1]]
        return cls(grid, abs(field[lit]).astype(float), phase[lit].astype(float), is_own, known)


def model_tables(instrument: Instrument, estimate: Estimate) -> dict[str, np.ndarray]:
    """Return a result's `model/`: the pupil as the chain samples it, without the depth's phase."""
    grid, parameters = instrument.grid, instrument.parameters
    if not instrument.optics.keys.is_physical:
        return {}
    tables = {"focus_plane": np.array(float(instrument.optics.focus_plane))}
    if estimate.remainder is not None or grid.across <= WIDEST_SMOOTH:
        inputs = parameters.inputs(estimate.values)
        inputs[parameters.layout.places["depth"]] = 0
        state = instrument.pupil.forward(inputs[parameters.layout.pupil], estimate.remainder)
        maps = {"aperture": grid.aperture, "amplitude": state.amplitude, "phase": state.phase}
        tables |= {name: values.astype(np.float32) for name, values in maps.items()}
        tables |= {"y": grid.y, "x": grid.x, "step": np.array(grid.step)}
    diversity = diversity_table(instrument.basis.pupil, in_window="phase" in tables)
    return {f"model/{name}": values for name, values in tables.items()} | diversity


def diversity_table(pupil: Pupil, *, in_window: bool = False) -> dict[str, np.ndarray]:
    """Return `model/diversity`, `[stored plane, y, x]` in radians, if the problem has such maps.

    It lies on the result's grid, or `in_window` on the pupil's part of that, as a fit's samples do.
    """
    window = (pupil.rows, pupil.columns) if in_window else tuple(map(range, pupil.frame))
    if (maps := pupil.keys.diversity) is None or max(map(len, window)) > WIDEST_DIVERSITY:
        return {}
    planes = np.array([maps.read(plane, *window) for plane in range(len(maps))], np.float32)
    return {"model/diversity": np.nan_to_num(planes, posinf=0, neginf=0)}


def point_images(
    keys: WavefrontKeys, fitted: FittedPupil, zernike: np.ndarray, *, centred: bool = False
) -> np.ndarray:
    """Return a point's images `[plane, y, x]`. Each would sum to 1 in an endless frame.

    Args:
        keys: the optics, and images of the wanted shape whose values do not matter.
        zernike: the phase's table, in radians from Z1 on.
        centred: whether to leave out the table's piston, tip and tilt.
    """
    comm, planes = Communicator(), len(keys.images)
    instrument = modelled_instrument(
        lay_out_pupil(keys, comm), about_the_axis(keys.images.frame, planes), ["zernike:3"]
    )
    grid = _grid_for(instrument, fitted)
    instrument = replace(instrument, grid=grid)
    planner = Planner(comm, choose_backend(comm, "auto"), DOUBLE)

    def images(pupil: FittedPupil, numbers: Sequence[int]) -> np.ndarray:
        amplitude, phase = _carried(pupil, zernike, grid)
        if centred:
            phase = phase - zernike_modes([1, 2, 3], grid).forward(zernike[:3])
        chain = Chain(instrument, instrument.exact(1.0), planner, numbers)
        remainder = amplitude - grid.aperture + 1j * phase
        predicted = chain.predict(Estimate(instrument.parameters.default, remainder))
        through = np.square(amplitude).sum() / np.square(grid.aperture).sum()
        return np.array([predicted[plane].signal for plane in numbers]) / through

    if fitted.diversity is None:
        return images(fitted, range(planes))
    pupils = (fitted._replace(phase=fitted.phase + known) for known in fitted.diversity)
    return np.concatenate([images(each, [plane]) for plane, each in enumerate(pupils)])


def _grid_for(instrument: Instrument, fitted: FittedPupil) -> PupilGrid:
    """Return the fit's own grid, unless its image would repeat too near the frame; else a finer."""
    keys, extents, own = instrument.optics.keys, instrument.extents, fitted.grid
    period = max(keys.rates) * (extents.half_widths + np.maximum(extents.half_widths, extents.rays))
    if fitted.is_own and own.across >= period.max() - 1e-6:
        return own
    if keys.aperture is None or not fitted.is_own:
        return instrument.grid
    return own.resampled(own.across * math.ceil(instrument.grid.across / own.across))


def _carried(
    fitted: FittedPupil, zernike: np.ndarray, grid: PupilGrid
) -> tuple[np.ndarray, np.ndarray]:
    """Return the amplitude and the phase on a grid.

    The field is interpolated as a complex number, since the phase jumps by a wave along a line from
    each vortex. The interpolated phase only picks the whole waves, which a band of colours tells
    apart. The table's modes are computed anew instead, if the field is smoother without them.
    """
    own, numbers = fitted.grid, range(1, len(zernike) + 1)
    if grid is own:
        return fitted.amplitude, fitted.phase
    amplitude = abs(fitted.amplitude) / np.where(own.aperture > 0, own.aperture, np.inf)
    rest, modes = fitted.phase + np.pi * (fitted.amplitude < 0), np.zeros(grid.shape)
    without_modes = rest - zernike_modes(numbers, own).forward(zernike)
    if _roughness(amplitude, without_modes) < _roughness(amplitude, rest):
        rest, modes = without_modes, zernike_modes(numbers, grid).forward(zernike)
    rough, field = own.carry(rest, grid), own.carry(amplitude * np.exp(1j * rest), grid)
    phase = modes + rough + np.angle(field * np.exp(-1j * rough))
    return grid.aperture * own.carry(amplitude, grid), phase


def _roughness(amplitude: np.ndarray, phase: np.ndarray) -> float:
    """Return the sum of a field's squared steps between neighbouring samples."""
    field = amplitude * np.exp(1j * phase)
    return sum(float(np.sum(abs(np.diff(field, axis=axis)) ** 2)) for axis in (0, 1))
