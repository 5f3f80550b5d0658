"""From a problem's keys and files to the stamps, the samplings and the unknowns of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distpr.detector.calibration import Calibration, calibrate, typical
from distpr.detector.detector import Detector
from distpr.detector.noise import Noise
from distpr.detector.sources import Overview
from distpr.detector.stamps import Stamp, cut_stamps
from distpr.errors import InputError
from distpr.fitting.fit import plane_weights
from distpr.parallel.communicator import Communicator
from distpr.schema.settings import Settings
from distpr.wavefront.chain.instrument import Instrument
from distpr.wavefront.chain.sampling import Extents
from distpr.wavefront.chain.stages.pupil import PupilStage
from distpr.wavefront.chain.unknowns import declare_unknowns
from distpr.wavefront.geometry.basis import (
    Basis,
    islands,
    orthonormal_combinations,
    stated_segments,
)
from distpr.wavefront.geometry.framing import Framing, about_the_axis, whole_frames
from distpr.wavefront.geometry.grid import PupilGrid
from distpr.wavefront.geometry.optics import Optics
from distpr.wavefront.geometry.pupil import Pupil, lay_out_pupil, without_aliasing
from distpr.wavefront.geometry.whole_frames import centre_frames, holds_one_period

MOST_ZERNIKE = 66
"""The last mode that `auto` may choose: all of the tenth order. Beyond it a remainder serves."""
SMOOTH_ZERNIKE = 22
"""The last of the smooth modes that accompany a pixel-wise fit: secondary spherical aberration."""
BLUR_REACH = 4.0
"""How many times its stated width a blur carries light."""
FULL_APERTURE = 0.96
"""An aperture whose farthest sample lies within this share of its array has a dark margin."""


@dataclass(frozen=True)
class Loaded:
    """A problem's data and its model's fixed parts.

    Attributes:
        unit, level: the intensity that counts as 1, and the background that was subtracted, in
            the data's units.
        noise: as stated or as estimated before any fit, in the stamps' units.
    """

    instrument: Instrument
    stamps: list[Stamp]
    unit: float
    level: float
    noise: Noise | None
    notes: list[str]
    estimates: dict[str, Any]


def with_focus(pupil: Pupil, comm: Communicator, overview: Overview | None = None) -> Pupil:
    """Where only a step is stated, take the sharpest plane for the one in focus."""
    if not pupil.keys.finds_focus:
        return pupil
    planes, overview = pupil.keys.used_planes, overview or _overview(pupil, comm)
    focus = np.interp(overview.sharpest_plane(), range(len(planes)), planes)
    return lay_out_pupil(pupil.keys, comm, float(focus))


def _overview(pupil: Pupil, comm: Communicator) -> Overview:
    """Return a first look at the whole frames, in which to find sources and the focus."""
    keys = pupil.keys
    detector = Detector(keys, keys.images.frame, keys.background or 0.0)
    return Overview.of(detector, max(1.0, pupil.optics.sampling), comm)


def settled_pupil(pupil: Pupil, comm: Communicator) -> Pupil:
    """Return the pupil for a named method: with its focus, and on a grid that does not alias."""
    pupil = with_focus(pupil, comm)
    wider = without_aliasing(pupil, comm, is_modelled=False) if pupil.keys.is_physical else pupil
    return pupil if wider is pupil or holds_one_period(pupil.keys, comm) else wider


def load_as_named(pupil: Pupil, settings: Settings, comm: Communicator) -> Loaded:
    """Load a named method's problem: whole frames, and the pupil on the grid of the result."""
    keys, pupil = pupil.keys, settled_pupil(pupil, comm)
    frames, fitted = centre_frames(pupil, settings, comm), set(settings.fit or ())
    origins = np.array(keys.images.frame) // 2 - np.array(pupil.image_shape) // 2 + frames.offsets
    framing = whole_frames(pupil.image_shape, frames.places, origins)
    with comm.together():
        grid = result_grid(pupil)
        basis = _basis(pupil, grid, keys.basis_for(settings), fitted)
        combinations = mode_combinations(PupilStage(basis, pupil.optics, grid), basis)
    instrument = Instrument(
        optics=pupil.optics,
        basis=basis,
        framing=framing,
        parameters=declare_unknowns(pupil.optics, basis, framing, combinations),
        extents=_extents(pupil, framing, light=0.5),
        grid=grid,
        has_camera=_has_camera(pupil, fitted),
        may_stretch=False,
    )
    return _with_stamps(instrument, frames.calibration, frames.notes, settings, comm)


@dataclass(frozen=True)
class FirstLook:
    """What `auto` knows of the frames before it decides which pixels to fit.

    Attributes:
        optics: those of the pupil as it was stated.
        is_periodic: whether the frames are one period of an FFT, and so must be taken whole.
    """

    pupil: Pupil
    optics: Optics
    overview: Overview
    calibration: Calibration
    is_periodic: bool
    settings: Settings
    comm: Communicator

    def load(self, framing: Framing | None) -> Loaded:
        """Cut the stamps, or take the whole frames, and sample the pupil for them. Collective."""
        pupil, names = self.pupil, self.pupil.keys.basis_for(self.settings)
        framing = framing or about_the_axis(pupil.image_shape, len(pupil.keys.used_planes))
        with self.comm.together():
            instrument = modelled_instrument(pupil, framing, names, is_periodic=self.is_periodic)
        notes = [*framing.notes, *_margin_notes(pupil, instrument.basis.grid)]
        loaded = _with_stamps(instrument, self.calibration, notes, self.settings, self.comm)
        loaded.estimates["basis"] = names
        stamps = [_without_neighbours(framing, *each) for each in enumerate(loaded.stamps)]
        return replace(loaded, stamps=stamps)


def first_look(pupil: Pupil, settings: Settings, comm: Communicator) -> FirstLook:
    """Survey and calibrate the frames for `auto`, and find the plane in focus. Collective."""
    keys, overview = pupil.keys, _overview(pupil, comm)
    stated, is_periodic = with_focus(pupil, comm, overview), holds_one_period(keys, comm)
    pupil = stated if is_periodic else without_aliasing(stated, comm, is_modelled=True)
    calibration = calibrate(
        keys,
        pupil.image_shape if is_periodic else keys.images.frame,
        comm,
        find_background=keys.states_noise,
        find_saturation=True,
        band=np.inf,
    )
    # The estimated background is only where the fitted one starts.
    calibration = replace(calibration, background_notes=[])
    calibration.estimates.pop("background", None)
    return FirstLook(pupil, stated.optics, overview, calibration, is_periodic, settings, comm)


def modelled_instrument(
    pupil: Pupil, framing: Framing, names: Sequence[str], *, is_periodic: bool = False
) -> Instrument:
    """Return an instrument whose pupil is sampled as the stamps need, with an unknown per mode.

    Frames that are one period of an FFT come from a pupil on that very grid.
    """
    keys, extents = pupil.keys, _extents(pupil, framing, light=0.5 * is_periodic)
    is_mapped = any(each is not None for each in (keys.diversity, keys.segments, keys.modes))
    samples = extents.exact_samples(max(keys.rates), is_grazing=pupil.optics.has_grazing_rays)
    if keys.aperture is None and not (is_periodic or is_mapped):
        own = grid = PupilGrid.of_annulus(samples, keys.obscuration)
    else:
        own = result_grid(pupil)
        is_fixed = is_periodic or keys.diversity is not None
        grid = own if is_fixed else _fit_for_use(own, extents, samples)
    basis = _basis(pupil, own, names, {"shift"})
    return Instrument(
        optics=pupil.optics,
        basis=basis,
        framing=framing,
        parameters=declare_unknowns(pupil.optics, basis, framing, None),
        extents=extents,
        grid=grid,
        has_camera=True,
        may_stretch=not (is_periodic or framing.has_lobes),
    )


def result_grid(pupil: Pupil) -> PupilGrid:
    """Return the pupil's window of the grid that the user's arrays and the result's maps share."""
    rows = range(len(pupil.rows))
    (y, x), aperture, step = pupil.coordinates(rows), pupil.amplitude(rows), 1 / pupil.radius
    if not aperture.any():
        raise InputError("The aperture is empty: pupil.obscuration covers it all. Lower that.")
    aperture /= aperture.max()
    return PupilGrid(y[:, 0], x, step, aperture, float(np.square(aperture).sum()) * step**2)


def _fit_for_use(grid: PupilGrid, extents: Extents, samples: int) -> PupilGrid:
    """Return an aperture's own grid, resampled if it aliases or is far finer than is of use."""
    needed = (extents.half_widths + extents.rays).max()
    if grid.across < needed:
        return grid.resampled(grid.across * np.ceil(samples / grid.across))
    if (factor := int(grid.across / (2 * samples))) > 1:
        return grid.resampled(grid.across / factor)
    return grid


def _margin_notes(pupil: Pupil, grid: PupilGrid) -> list[str]:
    """Return a warning if the aperture's array has a dark margin."""
    extent = grid.rho[grid.aperture > 0.5].max(initial=1e-9)
    if pupil.keys.aperture is None or extent >= FULL_APERTURE:
        return []
    return [
        f"The pupil fills {extent:.0%} of the array in {pupil.keys.aperture.name}, whose width is "
        "taken for its diameter. If the optics are those of the pupil itself, crop the dark margin."
    ]


def _basis(pupil: Pupil, grid: PupilGrid, names: Sequence[str], fitted: set[str]) -> Basis:
    """Return the basis that `names`, the parts of `pupil.basis`, stand for."""
    if "auto" in names:
        labels = stated_segments(pupil, grid)
        labels = islands(grid) if labels is None and pupil.keys.aperture is not None else labels
        return Basis(pupil, grid, MOST_ZERNIKE, labels, pupil.keys.modes is not None)
    orders = [int(each.partition(":")[2]) for each in names if each.startswith("zernike")]
    if tuple(names) == ("pixels",) and (grid.step != 1 / pupil.radius or not pupil.is_seen_whole):
        orders = [SMOOTH_ZERNIKE]  # Pixels alone would roughen, and scatter light out of the frame.
    needs_tilts = "segments" in names or ("shift" in fitted and "modes" in names)
    labels = stated_segments(pupil, grid) if "segments" in names else None
    last_zernike = max([3 if needs_tilts else 1, *orders])
    return Basis(pupil, grid, last_zernike, labels, has_own_modes="modes" in names)


def mode_gram(stage: PupilStage) -> tuple[np.ndarray, np.ndarray]:
    """Return the modes' products with each other and with 1, averaged over the light."""
    light = np.square(stage.grid.aperture) / np.square(stage.grid.aperture).sum()
    units = np.eye(stage.sizes["modes"])
    gram = [stage.mode_products(stage.aberration(each) * light) for each in units]
    return np.reshape(gram, units.shape), stage.mode_products(light)


def mode_combinations(stage: PupilStage, basis: Basis) -> np.ndarray:
    """Return the basis's orthonormal combinations, `[mode, combination]`."""
    if not basis.names:
        return np.zeros((0, 0))
    return orthonormal_combinations(*mode_gram(stage), basis.names)


def _has_camera(pupil: Pupil, fitted: set[str]) -> bool:
    """Return whether the pixels must be modelled as more than point samples of the light."""
    keys = pupil.keys
    widths = keys.fill, keys.blur, keys.seeing, keys.source_diameter
    finds_fill = keys.is_physical and keys.fill is None
    return any(widths) or finds_fill or bool(fitted & {"pixel", "blur", "seeing"})


def _extents(pupil: Pupil, framing: Framing, light: float) -> Extents:
    """Return each stamp's half-width and the reach of its rays and light, in lambda / D.

    Where the light's reach is unknown, it is taken for the share `light` of the half-width.
    """
    optics = pupil.optics
    corners = np.array([[(cut.rows[k], cut.columns[k]) for k in (0, -1)] for cut in framing.cuts])
    half_widths = abs(corners - framing.places[:, None]).max(axis=(1, 2))
    rays = np.maximum(
        optics.reach(framing.focus_offset), optics.reach() * (framing.source_count == 1)
    )
    measured = np.minimum(np.maximum(framing.radii, light * half_widths), half_widths)
    blurred = rays[framing.planes] + BLUR_REACH * optics.keys.blur_pixels
    lengths = half_widths, rays[framing.planes], np.maximum(measured, blurred)
    return Extents(*(each / optics.sampling for each in lengths))


def _with_stamps(
    instrument: Instrument,
    calibration: Calibration,
    notes: list[str],
    settings: Settings,
    comm: Communicator,
) -> Loaded:
    """Cut the stamps, and give them their noise and their planes' weights."""
    keys, detector = instrument.optics.keys, calibration.detector
    stamps, unit, left_out = cut_stamps(detector, instrument.framing.cuts, comm)
    noise = calibration.noise and calibration.noise.in_units_of(unit)
    if noise is not None and not keys.states_noise:
        peak = max(stamp.intensity.max() for stamp in stamps)
        stamps = [each.with_noise(noise.dark_sigma**2, noise.quantum, peak) for each in stamps]
    if settings.plane_weights is not None:
        shares = np.array(plane_weights(settings, len(detector)))
        stamps = [
            replace(s, weights=s.weights * shares[s.cut.plane] / shares.max()) for s in stamps
        ]
    estimates = calibration.estimates | ({"grid": keys.grid} if keys.grid else {})
    level = comm.on_root(lambda: typical(detector, detector.background))
    return Loaded(
        instrument=instrument,
        stamps=stamps,
        unit=unit,
        level=level,
        noise=noise,
        notes=[*calibration.notes, *left_out, *notes],
        estimates=estimates,
    )


def _without_neighbours(framing: Framing, number: int, stamp: Stamp) -> Stamp:
    """Leave out the pixels that lie nearer to another source or to dirt, and within its light."""
    cut, same_plane = stamp.cut, framing.planes == stamp.cut.plane
    others = np.vstack(
        [framing.neighbours, framing.places[same_plane & (framing.sources != cut.source)]]
    )
    place, reach = framing.places[number], framing.radii[number]
    y, x = np.array(cut.rows)[:, None], np.array(cut.columns)
    own, weights = np.hypot(y - place[0], x - place[1]), stamp.weights
    spots = np.vstack([np.insert(others, 2, reach, axis=1), framing.specks])
    is_near = abs(spots[:, :2] - cut.middle).max(axis=1) < spots[:, 2] + len(cut.rows)
    for row, column, radius in spots[is_near]:
        distance = np.hypot(y - row, x - column)
        weights = weights * ((distance > own) | (distance > radius))
    return replace(stamp, weights=weights)
