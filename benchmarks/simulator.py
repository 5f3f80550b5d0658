"""Random instruments and scenes with known wavefronts, imaged without any of distpr's code.

Signs and Zernikes follow the manual's conventions. Lengths in an image are in lambda/D unless they
are said to be pixels, and `sampling` is the number of pixels per lambda/D.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import comb, gamma, isqrt
from typing import Any

import effects
import numpy as np
from numpy import pi
from numpy.random import Generator
from scipy import fft, ndimage, signal, special

Array = np.ndarray
SAMPLES = 4e6  # pupil samples over all planes that take about a second
IMMERSIONS = {"air": (1.0, 0.95), "water": (1.333, 1.27), "oil": (1.518, 1.45)}  # index, top NA
LOST = 0.5  # radians RMS between two fields, beyond which their wrapped difference misleads


@dataclass(frozen=True)
class Case:
    """Images, what their owner knows about them, and the truth."""

    images: Array  # [plane, y, x], in camera counts
    keys: dict[str, Any]  # keyword arguments of distpr.Wavefront
    zernike: Array  # Z1 to Z37 in radians; Z1 to Z3 are zero, whatever the source's place
    obscuration: float
    description: str
    object: Array | None = None  # a scene, [y, x], in photons, aligned with the focused image
    details: Sequence[Callable[[Array], Array]] = ()  # phases of the pupil beside `zernike`
    effects: Sequence[str] = ()  # the names of what the keys do not state


def zernike_phase(zernike: Array, pupil: Array) -> Array:
    """The phase of Noll coefficients from Z1 on, at the points `x + iy` of the unit disc."""
    radial = np.zeros((9, 5), complex)  # [azimuthal order, power of rho^2], enough for Z45
    for j, value in enumerate(zernike, start=1):
        n = (isqrt(8 * j - 7) - 1) // 2
        m = n % 2 + 2 * ((j - n * (n + 1) // 2 - n % 2) // 2)
        weight = value * np.sqrt((n + 1) * (2 if m else 1)) * (-1j if m and j % 2 else 1)
        top = (n - m) // 2
        for k in range(top + 1):
            radial[m, top - k] += weight * (-1) ** k * comb(n - k, k) * comb(n - 2 * k, top - k)
    squared, total = abs(pupil) ** 2, np.zeros_like(pupil)
    for row in radial[::-1]:
        total = total * pupil + np.polyval(row[::-1], squared)
    return total.real


def miss(case: Case, found_zernike: Array) -> float:
    """The RMS error in radians of Z4 to Z37 (given from Z1 on) over the open pupil, less tilts.

    A case with `details` needs `miss_of_map`, since a vortex's modes depend on its cut.
    """
    difference, found = case.zernike.copy(), np.asarray(found_zernike)[:37]
    difference[: len(found)] -= found
    difference[:3] = 0
    pupil = _grid(np.linspace(-1, 1, 256))
    pupil = pupil[(abs(pupil) <= 1) & (abs(pupil) >= case.obscuration)]
    phase = zernike_phase(difference, pupil)
    plane = np.stack([np.ones(len(pupil)), pupil.real, pupil.imag], axis=1)
    return float(np.std(phase - plane @ (np.linalg.pinv(plane) @ phase)))


def miss_of_map(case: Case, phase: Array, radius: float) -> float:
    """The same error for any case, from a found phase [y, x] with its rim at `radius` pixels.

    It is the part in Z4 to Z37 of the difference from the truth, taken modulo whole waves, so that
    neither a vortex's cut nor ripple too fine to be seen counts. Fields that differ by more than
    `LOST` in all get that whole difference instead, as the RMS that gives their overlap.
    """
    pupil = _grid(np.arange(len(phase)) - len(phase) // 2) / radius
    is_open = (abs(pupil) <= 1) & (abs(pupil) >= case.obscuration) & (phase != 0)
    step = max(1, int(radius / 64))
    pupil, phase, is_open = (each[::step, ::step] for each in (pupil, phase, is_open))
    points = pupil[is_open]
    truth = zernike_phase(case.zernike, points) + sum(each(points) for each in case.details)
    ratio = np.exp(1j * (phase[is_open] - truth))

    # The tilt may span many waves, so the peak of the ratio's image finds it first.
    y, x = (each - each.min() for each in np.nonzero(is_open))
    canvas = np.zeros((4 * (max(y.max(), x.max()) + 1),) * 2, complex)
    canvas[y, x] = ratio
    down, across = np.unravel_index(abs(fft.fft2(canvas)).argmax(), canvas.shape)
    ratio *= np.exp(-2j * pi * (down * y + across * x) / len(canvas))
    ratio *= np.exp(-1j * np.angle(ratio.sum()))
    modes = np.linalg.qr(np.stack([zernike_phase(unit, points) for unit in np.eye(37)], axis=1))[0]
    for _ in range(3):
        ratio *= np.exp(-1j * modes[:, :3] @ (np.angle(ratio) @ modes[:, :3]))
    whole = np.sqrt(-2 * np.log(min(abs(ratio.mean()), 1)))
    low = np.linalg.norm(np.angle(ratio) @ modes[:, 3:]) / np.sqrt(len(points))
    return float(max(whole, low) if whole > LOST else low)


@dataclass(frozen=True)
class Optics:
    """A scalar imaging system with a circular pupil, and the blur of its source."""

    zernike: Array
    sampling: float
    sine: float = 0.0  # NA over the refractive index; zero makes defocus a parabola
    obscuration: float = 0.0
    apodisation: float = 0.0  # the amplitude is exp(-apodisation rho^2)
    blur: str = "none"  # or "gaussian", "seeing" or "bead"
    width: float = 0.0  # the blur's FWHM, or the bead's diameter
    details: Sequence[Callable[[Array], Array]] = ()  # phases of the pupil beside `zernike`
    vanes: effects.Vanes | None = None

    def defocus(self, rho: Array) -> Array:
        """The phase of one wave of defocus, peak to valley, which a negative length gives."""
        rim, cosine = np.sqrt(1 - self.sine**2), np.sqrt(1 - (self.sine * rho) ** 2)
        return 2 * pi * rho**2 * (1 + rim) / (1 + cosine)

    @property
    def radius_per_wave(self) -> float:
        """The geometric radius of a donut with one wave of defocus."""
        return 2 + 2 / np.sqrt(1 - self.sine**2)

    def images(self, waves: Array, places: Array, size: int) -> Array:
        """A unit source's light, [plane, y, x], at each defocus and place ([y, x] in pixels)."""
        layer_count = 3 if self.blur == "bead" else 1
        affordable = np.sqrt(SAMPLES / (len(waves) * layer_count)) / 4
        wanted = min(size / self.sampling, affordable, 100)
        # The wave optics hold out to `exact`, and fade into the far wings by 4/3 of it. The
        # pupil's image repeats after `period`, so its copies lie well beyond both.
        exact = max(self._reach(abs(waves).max()) + max(16, 2 / self.sampling), wanted)
        count = fft.next_fast_len(int(4 * exact) + 2, real=True)
        period = count - 2
        pupil = _grid((np.arange(count) - (count - 1) / 2) * 2 / period)
        rho = abs(pupil)
        cover = np.clip(0.5 + (1 - rho) * period / 2, 0, 1)
        if self.obscuration:
            cover *= np.clip(0.5 + (rho - self.obscuration) * period / 2, 0, 1)
        if self.vanes:
            cover *= self.vanes.cover(pupil, 2 / period)
        lit, amplitude = cover > 0, np.exp(-self.apodisation * rho**2)
        power = np.sum(cover * amplitude**2)
        phase = zernike_phase(self.zernike, pupil[lit])
        phase = phase + sum(each(pupil[lit]) for each in self.details)
        still = (cover * amplitude)[lit] * np.exp(1j * phase)
        defocus = self.defocus(rho[lit])

        # Twice the pupil's width samples the intensity at Nyquist, so its spectrum can be summed
        # at the pixels' centres exactly, whatever their pitch.
        fy, fx = fft.fftfreq(2 * count, period / (2 * count)), np.arange(count + 1) / period
        pixel = np.outer(np.sinc(fy / self.sampling), np.sinc(fx / self.sampling))
        pixel[:, 1:] *= 2  # for the negative frequencies, which rfft2 leaves out
        pixel /= power * (2 * count * period * self.sampling) ** 2
        layers = self._layers(np.hypot(fy[:, None], fx))
        layers = [(depth, (pixel * blur).astype(np.float32)) for depth, blur in layers]
        field, frames = np.zeros((count, count), np.complex64), np.empty((len(waves), size, size))
        for frame, wave, place in zip(frames, waves, places, strict=True):
            spectrum = np.zeros(pixel.shape, np.complex64)
            for depth, transfer in layers:
                field[lit] = still * np.exp(1j * (wave + depth) * defocus)
                spectrum += transfer * fft.rfft2(abs(fft.fft2(field, (2 * count,) * 2)) ** 2)
            y, x = (np.arange(size) - place[:, None]) / self.sampling
            rows, columns = abs(y) < 4 / 3 * exact, abs(x) < 4 / 3 * exact
            down = np.exp(2j * pi * np.outer(y[rows], fy)).astype(np.complex64)
            across = np.exp(2j * pi * np.outer(fx, x[columns])).astype(np.complex64)
            radius = np.maximum(np.hypot(y[:, None], x), exact)
            frame[:] = self._wings(radius, wave, power / (pi * period**2 / 4)) / self.sampling**2
            window = np.ix_(rows, columns)
            share = np.cos(pi / 2 * np.minimum(3 * (radius[window] / exact - 1), 1)) ** 2
            frame[window] += share * ((down @ spectrum @ across).real - frame[window])
        return np.maximum(frames, 0)

    def _reach(self, waves: float) -> float:
        """How far from the source the outermost ray lands, with room for the blur."""
        pupil = _grid(np.linspace(-1, 1, 129))
        slope = np.hypot(*np.gradient(zernike_phase(self.zernike, pupil), 1 / 64))
        return 1.15 * waves * self.radius_per_wave + slope[abs(pupil) <= 1].max() / pi + self.width

    def _layers(self, frequency: Array) -> list[tuple[float, Array]]:
        """The source as flat layers: each one's defocus in waves, and its transfer function."""
        scaled = frequency * self.width
        if self.blur == "seeing":  # its FWHM is 0.976 lambda / r0
            return [(0.0, np.exp(-3.44 * (scaled / 0.976) ** (5 / 3)))]
        if self.blur != "bead":
            return [(0.0, np.exp(-((pi * scaled) ** 2) / (4 * np.log(2))))]
        # Three discs at Gauss's nodes have a sphere's second moments, across and in depth.
        pole = self.width * self.sine / (4 + 4 * np.sqrt(1 - self.sine**2))
        layers = []
        for height, weight in zip(*special.roots_legendre(3), strict=True):
            k = np.maximum(pi * scaled * np.sqrt(1 - height**2), 1e-9)
            layers.append((height * pole, 1.5 * weight * (1 - height**2) * special.j1(k) / k))
        return layers

    def _wings(self, radius: Array, waves: float, transmission: float) -> Array:
        """The far intensity, averaged over its rings: the edges' waves, and the seeing's halo."""
        squared, total = radius**2, np.zeros_like(radius)
        for edge in (1.0, self.obscuration) if self.obscuration else (1.0,):
            bend = np.sqrt((1 - self.sine**2) / (1 - (self.sine * edge) ** 2))
            shadow = (waves * self.radius_per_wave * edge * bend) ** 2
            strength = edge * np.exp(-2 * self.apodisation * edge**2) / (pi**3 * transmission)
            total += strength * (squared + shadow) / (radius * (squared - shadow) ** 2)
        if self.blur == "seeing":
            halo = -3.44 * gamma(11 / 6) / gamma(-5 / 6) / pi ** (8 / 3)
            total += halo * (self.width / 0.976) ** (5 / 3) * radius ** (-11 / 3)
        return total


def instrument(seed: int, plain: bool = False) -> Case:
    """A random telescope or microscope, and its images of one small source through focus.

    Unless it is `plain`, it may have some of `effects.py`. They have a random stream of their own,
    so a seed gives the same optics either way.
    """
    rng = np.random.default_rng([1, seed])
    aperture, sampling = _log_uniform(rng, 0.02, 1.45), _log_uniform(rng, 0.1, 4)
    size, planes = round(_log_uniform(rng, 24, 1000)), int(_log_uniform(rng, 2, 51))
    planes = min(planes, int(3e6 / size**2))
    wavelength, rms = rng.uniform(0.4, 0.9), _log_uniform(rng, 0.1, 2)
    keys: dict[str, Any] = {"wavelength": f"{wavelength:.8g} um"}
    keys["pixel"] = f"{wavelength / (2 * aperture * sampling):.8g} um"
    kind, index, obscuration, apodisation = "telescope", 1.0, 0.0, 0.0
    if aperture < 0.3:
        obscuration = round(_sometimes(rng, 0.6, rng.uniform(0.1, 0.45)), 3)
        keys |= {"f_number": 1 / (2 * aperture)}
        keys |= {"obscuration": obscuration} if obscuration else {}
    else:
        kind = rng.choice([name for name, (_, top) in IMMERSIONS.items() if aperture <= top])
        index, apodisation = IMMERSIONS[kind][0], _sometimes(rng, 0.5, rng.uniform(0.05, 0.4))
        keys |= {"numerical_aperture": aperture, "refractive_index": index}

    # A user defocuses by a few waves, or until a coarse camera resolves the donut, but not so far
    # that much light leaves the frame. Long stacks take smaller donuts, which bounds their cost.
    zernike, sine = _aberration(rng, rms, last=37), aperture / index
    per_wave = Optics(zernike, sampling, sine).radius_per_wave
    radius = max(rng.uniform(1, 3) * per_wave, _log_uniform(rng, 6, 30) / sampling / (1 + sampling))
    radius = min(radius, max(np.sqrt(SAMPLES / planes) / 6, 6 / sampling))
    radius = max(min(radius, rng.uniform(0.3, 0.5) * size / sampling), 0.6 * per_wave)
    waves = np.linspace(1, -rng.uniform(0.8, 1), planes) * rng.choice([-1, 1]) * radius / per_wave
    lengths = -waves * wavelength / (index - np.sqrt(index**2 - aperture**2))
    keys["defocus"] = [f"{length:.8g} um" for length in lengths]
    if planes > 5:
        keys["defocus"] = {"start": keys["defocus"][0], "step": f"{np.diff(lengths)[0]:.8g} um"}

    blur = rng.choice(["none", "gaussian", "seeing" if kind == "telescope" else "bead"])
    width = rng.uniform(0.3, 1.2) * {"none": 0, "bead": 1}.get(blur, max(1, radius / 12))
    added = effects.Effects()
    if not plain:
        stream = np.random.default_rng([3, seed])
        added = effects.draw(stream, kind == "telescope", sampling, planes, size)
    zernike = zernike + added.zernike
    optics = Optics(zernike, sampling, sine, obscuration, apodisation, blur, width)
    optics = replace(optics, details=added.details, vanes=added.vanes)
    room = np.clip(size / 2 - radius * sampling, 0.05 * size, 0.2 * size)
    drift = rng.uniform(-1, 1, 2) * max(1, sampling / 2)
    places = size // 2 + rng.uniform(-room, room, 2) + np.outer(np.linspace(-1, 1, planes), drift)
    photons = _log_uniform(rng, 1e4, 1e7)
    flux = photons * np.exp(-_sometimes(rng, 0.3, rng.uniform(0, 0.15)) * np.linspace(0, 1, planes))
    flux *= 1 + _sometimes(rng, 0.3, rng.uniform(0.01, 0.05)) * rng.normal(size=planes)
    light = (flux * added.flux)[:, None, None] * optics.images(waves, places + added.jitter, size)
    light += added.dirt * np.median(light.max(axis=(1, 2))) + _log_uniform(rng, 0.5, 50)
    hot = rng.integers(size, size=(2, int(_sometimes(rng, 0.3, rng.integers(1, 7)))))
    light[:, hot[0], hot[1]] += 10 ** rng.uniform(2.5, 4.3, hot.shape[1])
    description = (
        f"{kind} NA {aperture:.2f}, obscuration {obscuration:.2f}, {sampling:.2f} px per lambda/D, "
        f"{planes} x {size}^2, {radius / per_wave:.1f} waves, {rms:.2f} rad, {photons:.0e} "
        f"photons, blur {blur} {width:.1f}, apodisation {apodisation:.2f}, {hot.shape[1]} hot"
    )
    case = Case(_record(rng, light), keys, zernike, obscuration, description)
    return replace(case, details=added.details, effects=added.names)


def scene(seed: int) -> Case:
    """Images of an unknown object: a texture that fills the frame for even seeds, else sparse."""
    rng = np.random.default_rng([2, seed])
    size, planes = int(rng.integers(128, 257)), int(rng.integers(2, 6))
    sampling, rms = rng.uniform(2, 3), rng.uniform(0.2, 1.5)
    margin = 128  # pixels about the frame from which light enters it
    draw = (_texture, _filaments)[seed % 2]
    kind, canvas = draw(rng, size + 2 * margin, sampling)
    step = rng.uniform(0.5, 1.5) * rng.choice([-1, 1])
    waves = np.round((np.arange(planes) - planes // 2) * step, 3) + 0.0  # no negative zero
    shifts = rng.uniform(0, 3, planes) * np.exp(2j * pi * rng.random(planes)) * (waves != 0)
    places = margin + np.stack([shifts.imag, shifts.real], axis=1)
    zernike = _aberration(rng, rms, last=22)
    spreads = Optics(zernike, sampling).images(waves, places, 2 * margin + 1)
    light = np.stack([signal.fftconvolve(canvas, spread, mode="valid") for spread in spreads])
    light = np.maximum(light, 0) * rng.uniform(0.91, 1.09, (planes, 1, 1))
    wavelength, f_number = rng.uniform(0.4, 0.9), rng.uniform(10, 50)
    keys = {
        "wavelength": f"{wavelength:.8g} um",
        "pixel": f"{wavelength * f_number / sampling:.8g} um",
        "f_number": f_number,
        "defocus": [f"{wave:g} waves" for wave in waves],
        "source": {"kind": "scene"},
    }
    description = (
        f"{kind}, {sampling:.2f} px per lambda/D, {planes} x {size}^2, {abs(step):.2f} waves "
        f"apart, {rms:.2f} rad, up to {light.max():.0e} photons per pixel"
    )
    seen = canvas[margin:-margin, margin:-margin]
    return Case(_record(rng, light), keys, zernike, 0.0, description, object=seen)


def _texture(rng: Generator, size: int, sampling: float) -> tuple[str, Array]:
    """Bright cells with dark lanes, or terrain with a power-law spectrum, in photons."""
    kind = rng.choice(["granulation", "terrain"])
    frequency = np.maximum(abs(_grid(fft.fftfreq(size))), 1 / 100)
    noise = fft.ifft2(fft.fft2(rng.normal(size=(size, size))) * frequency ** -rng.uniform(1.1, 1.6))
    pattern = noise.real / noise.real.std()
    if kind == "granulation":
        centres = rng.random((size, size)) < (rng.uniform(5, 12) * sampling) ** -2
        distance, (y, x) = ndimage.distance_transform_edt(~centres, return_indices=True)
        cells = y * size + x
        inside = ndimage.maximum_filter(cells, 2) == ndimage.minimum_filter(cells, 2)
        dome = np.tanh(ndimage.distance_transform_edt(inside) / (1.5 * sampling))
        pattern = 0.4 * pattern + dome / dome.std() - 0.3 * distance / distance.std()
    contrast = rng.uniform(0.08, 0.4)
    image = np.maximum(1 + contrast * (pattern - pattern.mean()) / pattern.std(), 0.02)
    return f"{kind} of {contrast:.0%} contrast", image * _log_uniform(rng, 3e3, 5e4)


def _filaments(rng: Generator, size: int, sampling: float) -> tuple[str, Array]:
    """Curved filaments and spots about the canvas's middle, on a dark ground, in photons."""
    image, spread = np.zeros((size, size)), 0.45 * (size - 256)
    for length in [*rng.integers(100, 600, rng.integers(4, 16)), *[1] * rng.integers(10, 60)]:
        heading = rng.uniform(0, 2 * pi) + np.cumsum(rng.normal(0, 0.03, length))
        path = np.cumsum(np.exp(1j * heading)) / 4 + complex(*rng.uniform(-spread, spread, 2))
        y, x = np.clip(np.rint([path.imag, path.real]).astype(int) + size // 2, 0, size - 1)
        np.add.at(image, (y, x), rng.uniform(0.3, 1) * (20 * sampling if length == 1 else 1))
    image = ndimage.gaussian_filter(image, 0.7)
    return "filaments and spots", image * _log_uniform(rng, 500, 1e4) + rng.uniform(1, 20)


def _aberration(rng: Generator, rms: float, last: int) -> Array:
    """Z1 to Z37 with this RMS in Z4 to Z`last`, falling as a power of the radial order."""
    orders = np.array([(isqrt(8 * j - 7) - 1) // 2 for j in range(4, last + 1)])
    values = rng.normal(size=len(orders)) * orders ** -rng.uniform(1.5, 2.5)
    return np.pad(values * rms / np.linalg.norm(values), (3, 37 - last))


def _record(rng: Generator, light: Array) -> Array:
    """A camera's counts for these expected photons: shot noise, read noise, gain and offset."""
    electrons = rng.poisson(light) + rng.normal(0, rng.uniform(1, 4), light.shape)
    return np.rint(electrons * _log_uniform(rng, 0.4, 4) + rng.uniform(100, 1000)).astype(np.int32)


def _grid(axis: Array) -> Array:
    return axis + 1j * axis[:, None]


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def _sometimes(rng: Generator, chance: float, value: float) -> float:
    return float(value) if rng.random() < chance else 0.0
