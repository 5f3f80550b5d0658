"""Where the pupil lies, how finely it is sampled, and what each image adds to its phase."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distpr.errors import InputError, describe_shape
from distpr.optics.apertures import annulus
from distpr.optics.defocus import defocus_phase
from distpr.optics.zernike import zernike
from distpr.parallel.communicator import Communicator
from distpr.parallel.slabs import Slabs, overlap
from distpr.schema.stacks import Stack, centred
from distpr.transform.lines import Axis
from distpr.wavefront.geometry.keys import WavefrontKeys
from distpr.wavefront.geometry.optics import Optics

LEAST_SAMPLING = 0.02
"""The fewest pixels per lambda / D that are believed. The fastest telescopes have 0.04."""
LEAST_MICROSCOPE_SAMPLING = 0.08
"""A microscope's fewest pixels per lambda / D. Fewer mean that the magnification was forgotten."""
MICROSCOPE_APERTURE = 0.6
"""The numerical aperture above which the optics are taken for a microscope."""
LEAST_WIDTH = 16
"""The fewest samples across a modelled pupil. Fewer do not resolve its modes."""
USUAL_WIDTH = 48
"""The fewest samples across the pupil on a grid that has been widened."""
BRIGHT_RAYS = 0.9
"""A share of the radius. Rays from further out carry too little light to count as aliasing."""
WIDEST_MAP = 2048
"""The most samples across a modelled pupil. Coarse pixels in a large frame would ask for more."""
SEEN_WHOLE = 0.8
"""Images that span this share of the light's period miss only its faintest wings."""
OFF_CENTRE = 0.05
"""An aperture further from its array's middle, as a share of its width, was put there on purpose. A
lesser offset comes from struts or segments that make its outline uneven."""


@dataclass(frozen=True)
class Pupil:
    """The pupil's place and sampling.

    The unknown is stored on a window of the frame, which is the grid of the user's arrays.

    Attributes:
        rows, columns: the window, in the frame's pixels. It may reach beyond the frame.
        centre, radius: of the circle on which `rho = 1`, in the frame's pixels.
        periods: the lengths of the transforms that give the images' sampling.
        band: the highest `|fx + fy|` in an image, in cycles per pixel.
        open_part: the aperture's own rows and columns, where the window is wider.
        focus_plane: which of the stored planes is in focus, where only their step is stated.
        narrower: the pupil as the keys alone lay it out, if its grid has been replaced.
    """

    keys: WavefrontKeys
    frame: tuple[int, int]
    rows: range
    columns: range
    centre: tuple[float, float]
    radius: float
    periods: tuple[float, float]
    band: float
    open_part: tuple[range, range] | None = None
    focus_plane: float = 0.0
    narrower: "Pupil | None" = None

    @cached_property
    def optics(self) -> Optics:
        """The optics in the stages' units, for this sampling and this plane of focus."""
        y, x = (self.radius * self.keys.binning / period for period in self.periods)
        return Optics(self.keys, (y, x), self.focus_plane)

    @property
    def image_shape(self) -> tuple[int, int]:
        """The part of the images that the sampled pupil can explain: at most one period."""
        (height, width), binning = self.keys.frame, self.keys.binning
        period_y, period_x = (int(period / binning) for period in self.periods)
        return min(height, period_y), min(width, period_x)

    @property
    def is_seen_whole(self) -> bool:
        """Whether the images hold about all the light that the sampled pupil can scatter."""
        pairs = zip(self.image_shape, self.periods, strict=True)
        return all(n * self.keys.binning > SEEN_WHOLE * period for n, period in pairs)

    @property
    def axes(self) -> tuple[Axis, Axis]:
        """The transform's sizes along y and x.

        With optics, the axis passes through the middle of a pixel, however many its samples.
        """
        b, windows = self.keys.binning, (self.rows, self.columns)
        y, x = (
            Axis(
                len(window),
                n * b,
                period,
                self.keys.is_physical * (n // 2 * b + (b - 1) / 2 - n * b // 2),
            )
            for window, n, period in zip(windows, self.image_shape, self.periods, strict=True)
        )
        return y, x

    @property
    def open_window(self) -> tuple[range, range]:
        """The rows and the columns of the window that hold the aperture."""
        whole = self.rows, self.columns
        y, x = (
            overlap(range(a.start - b.start, a.stop - b.start), range(len(b)))
            for a, b in zip(self.open_part or whole, whole, strict=True)
        )
        return y, x

    def in_frame(self, rows: range) -> range:
        """Return the frame's rows for some of the window's."""
        return self.rows[rows.start : rows.stop]

    def read(self, stack: Stack, plane: int, rows: range) -> np.ndarray:
        """Read some rows of the window, `[y, x]`, from one plane of an array on the frame."""
        return stack.read(plane, self.in_frame(rows), self.columns)

    def coordinates(self, rows: range) -> tuple[np.ndarray, np.ndarray]:
        """Return y `[row, 1]` and x `[column]` for some of the window's rows, in pupil radii."""
        y = (np.array(self.in_frame(rows))[:, None] - self.centre[0]) / self.radius
        return y, (np.array(self.columns) - self.centre[1]) / self.radius

    def amplitude(self, rows: range) -> np.ndarray:
        """Return the aperture's amplitude `[y, x]` on some of the window's rows."""
        keys, (y, x) = self.keys, self.coordinates(rows)
        if keys.aperture is None:
            return annulus(y, x, keys.obscuration).astype(float)
        amplitude = self.read(keys.aperture, 0, rows)
        return amplitude * (np.hypot(y, x) >= keys.obscuration) if keys.obscuration else amplitude

    def diversity(self, plane: int, rows: range) -> np.ndarray:
        """Return the known phase `[y, x]`, in radians, of a stored plane on some rows."""
        keys, phase = self.keys, np.zeros((len(rows), len(self.columns)))
        if keys.diversity is not None:
            phase += self.read(keys.diversity, plane, rows)
        y, x = self.coordinates(rows)
        if (defocus := keys.defocus_of(plane, self.focus_plane)) is not None:
            optics = keys.wavelength or np.nan, keys.aperture_sine, keys.refractive_index
            phase += defocus_phase(defocus, np.hypot(y, x), *optics)
        if keys.diversity_zernike is not None:
            for j, amount in enumerate(keys.diversity_zernike[plane], start=1):
                phase += amount * zernike(j, y, x) if amount else 0
        return phase


def without_aliasing(pupil: Pupil, comm: Communicator, *, is_modelled: bool) -> Pupil:
    """Return the pupil, on a wider FFT grid if its own would fold defocused light into the frame.

    A grid that a key or an array fixes is kept. The maps of a pupil that `is_modelled` on a
    sampling of its own are also kept from being uselessly coarse or fine.
    """
    keys = pupil.keys
    arrays = keys.aperture, keys.diversity, keys.segments, keys.modes
    if keys.grid is not None or any(each is not None for each in arrays):
        return pupil
    optics, rate = pupil.optics, keys.binning * max(1, *keys.rates)
    needed = rate * (max(keys.frame) / 2 + optics.reach(out_to=BRIGHT_RAYS).max())
    aliases = needed > min(pupil.periods)
    is_too_coarse = is_modelled and 2 * pupil.radius < LEAST_WIDTH
    if aliases or is_too_coarse:
        widest = rate * (max(keys.frame) / 2 + optics.reach().max())
        # A multiple of 16 has small factors, which suit the FFT.
        grid = 16 * math.ceil(max(widest, USUAL_WIDTH * optics.sampling * keys.binning) / 16)
        wider = lay_out_pupil(keys.model_copy(update={"grid": grid}), comm, pupil.focus_plane)
        pupil = replace(wider, narrower=pupil)
    if is_modelled and 2 * pupil.radius > max(WIDEST_MAP, min(pupil.periods)):
        grid = math.ceil(min(pupil.periods) * WIDEST_MAP / (2 * pupil.radius))
        return replace(
            _circle_on(keys, grid), focus_plane=pupil.focus_plane, narrower=pupil.narrower or pupil
        )
    return pupil


def lay_out_pupil(
    keys: WavefrontKeys, comm: Communicator, focus_plane: float | None = None
) -> Pupil:
    """Return the pupil's place and sampling, and check the shapes of the arrays that lie on it.

    Without a `focus_plane`, the middle plane is taken to be in focus.
    """
    pupil = _circle(keys) if keys.aperture is None else _from_array(keys, keys.aperture, comm)
    middle = float(np.mean(keys.used_planes))
    pupil = replace(pupil, focus_plane=middle if focus_plane is None else focus_plane)
    if keys.diversity is not None:
        keys.diversity.require_shape(pupil.frame, {len(keys.images)}, "the pupil and the images")
    for array in (keys.segments, keys.modes):
        if array is not None:
            planes = len(array) if array is keys.modes else 1
            array.require_shape(pupil.frame, {planes}, "the pupil")
    if keys.outside == "zero":
        return pupil
    if any(period != round(period) for period in pupil.periods):
        raise InputError(
            'pupil.outside = "free" needs an FFT grid, but this aperture and these optics make it '
            f'{max(pupil.periods, key=lambda n: n % 1):.2f} pixels wide. Use outside = "zero".'
        )
    rows, columns = (
        centred(round(n), size) for n, size in zip(pupil.periods, pupil.frame, strict=True)
    )
    return replace(pupil, rows=rows, columns=columns, open_part=(pupil.rows, pupil.columns))


def _sampling(keys: WavefrontKeys) -> float:
    """Return the image's samples per lambda / D along its coarser axis. Refuse too few."""
    assert keys.wavelength is not None and keys.pixel is not None
    sampling = keys.binning * keys.wavelength / (2 * keys.aperture_sine * max(keys.pixel_sides))
    is_microscope = keys.aperture_sine > MICROSCOPE_APERTURE
    if sampling < (LEAST_MICROSCOPE_SAMPLING if is_microscope else LEAST_SAMPLING):
        raise InputError(
            f"The optics give only {sampling:.3g} pixels per lambda/D. Check the units. For a "
            "microscope, optics.pixel is the camera's pixel divided by the magnification."
        )
    return sampling


def _periods(keys: WavefrontKeys, least: float) -> tuple[float, float]:
    """Return the transforms' lengths along y and x, given that along the pixels' longer side."""
    y, x = (least * (max(keys.pixel_shape) / side) for side in keys.pixel_shape)
    return _whole_if_near(y), _whole_if_near(x)


def _whole_if_near(period: float) -> float:
    return round(period) if abs(period - round(period)) < 1e-5 * round(period) else period


def _circle(keys: WavefrontKeys) -> Pupil:
    """Lay out a circular pupil on the stated FFT grid, or on the least that holds the images."""
    widest = max(np.multiply(keys.frame, keys.pixel_shape) / max(keys.pixel_shape))
    least = math.ceil(widest * keys.binning * max(1, *keys.rates))
    if (grid := keys.grid or least) < least:
        raise InputError(f"pupil.grid is {grid}, less than the images' width. Use {least} or more.")
    if (width := least / _sampling(keys)) < 4 and grid == least:
        raise InputError(
            f"The optics give {_sampling(keys):.3g} pixels per lambda/D, so the images are only "
            f"{width:.2g} lambda/D wide. Check their units, or use larger images."
        )
    return _circle_on(keys, grid)


def _circle_on(keys: WavefrontKeys, grid: int) -> Pupil:
    """Lay out a circular pupil for an FFT that is `grid` samples wide."""
    sampling = _sampling(keys)
    radius = grid / sampling / 2
    size = max(grid, 2 * int(radius) + 1)
    window, centre = centred(2 * int(radius) + 1, size), (size // 2, size // 2)
    band = math.hypot(1, 1 / max(keys.pixel_shape)) * keys.binning / sampling * max(keys.rates)
    return Pupil(
        keys=keys,
        frame=(size, size),
        rows=window,
        columns=window,
        centre=centre,
        radius=radius,
        periods=_periods(keys, grid),
        band=band,
    )


def _from_array(keys: WavefrontKeys, aperture: Stack, comm: Communicator) -> Pupil:
    """Lay out the pupil of an aperture array. Its window is the open part's bounding box."""
    aperture.require_shape(aperture.frame, {1}, "an aperture")
    frame = height, width = aperture.frame
    if keys.is_physical:
        periods = _periods(keys, width * _sampling(keys))
    elif any(have < need * keys.binning for have, need in zip(frame, keys.frame, strict=True)):
        bins = f" in bins of {keys.binning}" if keys.binning > 1 else ""
        raise InputError(
            f"{aperture.name} is {describe_shape(frame)} pixels, but the images are "
            f"{describe_shape(keys.images.frame)}{bins}. "
            "Without optics the aperture is the FFT grid: "
            "pad it, or add optics.wavelength, optics.pixel and optics.numerical_aperture."
        )
    else:
        periods = frame
    y, x = _outline(aperture, comm)
    rows, columns = range(y.min(), y.max() + 1), range(x.min(), x.max() + 1)
    centre: tuple[float, float] = height // 2, width // 2
    middle = (y.min() + y.max()) / 2, (x.min() + x.max()) / 2
    offset = np.hypot(*np.subtract(middle, centre))
    is_off_centre = offset > OFF_CENTRE * len(columns) + 1
    if not keys.is_physical and is_off_centre:
        centre = middle
    radius = width / 2 if keys.is_physical else max(1, np.hypot(y - centre[0], x - centre[1]).max())
    band = max(np.ptp(y / periods[0] + sign * x / periods[1]) for sign in (1, -1))
    return Pupil(
        keys=keys,
        frame=frame,
        rows=rows,
        columns=columns,
        centre=centre,
        radius=float(radius),
        periods=periods,
        band=float(band) * keys.binning * max(keys.rates),
    )


def _outline(aperture: Stack, comm: Communicator) -> tuple[np.ndarray, np.ndarray]:
    """Return y and x of the first and the last open pixel of each row."""
    height, width = aperture.frame
    points = [np.zeros((2, 0), int)]
    with comm.together():
        for rows, _ in Slabs(comm, height).pieces(width):
            values = np.asarray(aperture.read_rows(0, rows))  # As stored: often a byte for each.
            if not np.all(np.isfinite(values) & (values >= 0)):
                raise InputError(
                    f"{aperture.name} has negative or NaN pixels. An aperture is the pupil's "
                    "amplitude: positive where light passes, and 0 elsewhere."
                )
            (lit,) = np.nonzero(values.any(axis=1))
            inside = values[lit] > 0
            for x in (inside.argmax(axis=1), width - 1 - inside[:, ::-1].argmax(axis=1)):
                points.append(np.array([rows.start + lit, x]))
    y, x = np.hstack(comm.gather_all(np.hstack(points)))
    if y.size == 0:
        raise InputError(
            f"The aperture is empty: every pixel of {aperture.name} is 0. "
            "It must be positive where light passes."
        )
    return y, x


def require_defined(phase: np.ndarray, inside: np.ndarray, plane: int) -> None:
    """Raise `InputError` if a plane's diversity is not finite `inside` the aperture."""
    if (~np.isfinite(phase) & inside).any():
        raise InputError(
            f"Plane {plane} of optics.diversity is NaN or infinite inside the aperture. "
            "Give a phase in radians for every open pixel."
        )
