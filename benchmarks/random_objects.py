"""Random objects and their measured patterns, made with NumPy and SciPy alone.

Each object is drawn on a finer grid than the pattern resolves, so its edges fall between pixels.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

FORMS = ("solid", "hollow", "parts")
PHASES = ("real", "strained")
FINER = 2


@dataclass(frozen=True)
class Case:
    name: str
    truth: np.ndarray
    counts: np.ndarray
    mask: np.ndarray


def _body(rng: np.random.Generator, places: np.ndarray) -> np.ndarray:
    """A distance from the origin that is 1 on the surface of a polyhedron or a lumpy ellipsoid."""
    axes = len(places)
    turn = np.linalg.qr(rng.normal(size=(axes, axes)))[0]
    places = np.tensordot(turn / rng.uniform(0.7, 1, (axes, 1)), places, 1)
    radius = np.sqrt((places**2).sum(axis=0))
    normals = rng.normal(size=(4 * axes, axes))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    heights = np.tensordot(normals, places, 1)
    if rng.random() < 0.5:
        facets = (heights.T / rng.uniform(0.6, 0.9, len(normals))).T
        return np.maximum(facets.max(axis=0), radius)
    return radius * (1 + 0.12 * np.cos(3 * heights[:3] / (radius + 1e-9)).sum(axis=0) ** 2 / 3)


def _smooth(rng: np.random.Generator, places: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """A few long waves, which span 0 to 1 over the object."""
    waves = rng.normal(0, 1.5, (6, len(places)))
    values = sum(np.cos(np.tensordot(k, places, 1) + rng.uniform(0, 7)) for k in waves)
    return (values - values[inside].min()) / np.ptp(values[inside])


def _object(rng: np.random.Generator, places: np.ndarray, form: str, phase: str) -> np.ndarray:
    """`places` holds the coordinates, in which the object lies within a radius of about 1."""
    axes = len(places)
    if form == "parts":
        density, centres = np.zeros(places.shape[1:]), []
        for _ in range(rng.integers(2, 5)):
            tries = rng.normal(size=(50, axes))
            tries *= 0.65 / np.linalg.norm(tries, axis=1, keepdims=True)
            centres.append(
                next(
                    (c for c in tries if all(np.linalg.norm(c - d) > 0.75 for d in centres)),
                    tries[0],
                )
            )
            part = _body(rng, (places.T - centres[-1]).T / rng.uniform(0.28, 0.42)) < 1
            density[part] = rng.uniform(0.6, 1)
    else:
        density = 1.0 * (_body(rng, places) < 1)
    if form == "hollow":
        density *= _body(rng, (places.T - rng.uniform(-0.1, 0.1, axes)).T / 0.55) > 1
    inside = density > 0
    density *= 1 - rng.uniform(0, 0.5) * _smooth(rng, places, inside)
    radians = rng.uniform(np.pi, 3 * np.pi) * (phase == "strained")
    return density * np.exp(1j * radians * _smooth(rng, places, inside))


def draw(seed: int) -> Case:
    """The seed's remainders choose the form, the phase and the axes, so that all are covered."""
    rng = np.random.default_rng(seed)
    form, phase, axes = FORMS[seed % 3], PHASES[seed % 2], 3 if seed % 7 in (2, 5) else 2
    size = int(rng.choice([32, 36, 40] if axes == 3 else [64, 75, 96, 128, 160]))
    oversampling = rng.uniform(2.2, 3) if axes == 3 else rng.uniform(2.5, 5)
    fine = FINER * size
    places = (np.indices((fine,) * axes, np.float32) - fine // 2) * 2 * oversampling / fine
    spectrum = fft.fftshift(fft.fftn(fft.ifftshift(_object(rng, places, form, phase))))
    # The detector is centred on the light, as a beamline would have it.
    peak = np.rint(ndimage.center_of_mass(abs(spectrum) ** 2)).astype(int)
    spectrum = spectrum[tuple(slice(c - size // 2, c - size // 2 + size) for c in peak)]
    truth = fft.fftshift(fft.ifftn(fft.ifftshift(spectrum)))

    intensity, traits = abs(spectrum) ** 2, [f"{size}^{axes}", form, phase]
    if rng.random() < 0.35:  # The coherence length is 0.8 to 1.5 times the object's width.
        sigmas = oversampling / (2 * np.pi * rng.uniform(0.8, 1.5, axes))
        damping = ndimage.fourier_gaussian(fft.fftn(intensity), sigmas)
        intensity = np.maximum(fft.ifftn(damping).real, 0)
        traits.append("blur")
    photons = 10 ** rng.uniform(5.5, 8)
    counts = rng.poisson(intensity * photons / intensity.sum()).astype(float)
    traits.append(f"{photons:.0e} photons")

    offsets, mask = np.indices(counts.shape) - size // 2, np.zeros(counts.shape, bool)
    if rng.random() < 0.5:  # Its radius is 0.4 to 1 fringe.
        mask |= np.sqrt((offsets**2).sum(axis=0)) <= oversampling * rng.uniform(0.4, 1)
        traits.append("beamstop")
    if rng.random() < 0.5:
        first = rng.integers(size // 16, size // 4)
        mask |= (offsets[-1] >= first) & (offsets[-1] < first + max(1, size // 40))
        traits.append("gap")
    return Case(", ".join(traits), truth, np.where(mask, 0, counts), mask)


def draw_on_camera(seed: int) -> Case:
    """A small flat object, far oversampled, on a camera with an offset, read noise and banding."""
    rng = np.random.default_rng(seed)
    form, size, width = FORMS[seed % 3], int(rng.choice([256, 400, 512])), rng.uniform(20, 36)
    places = (np.indices((size, size), np.float32) - size // 2) * 2 / width
    truth = ndimage.gaussian_filter(abs(_object(rng, places, form, "real")), rng.uniform(0.6, 1.2))
    intensity = abs(fft.fftshift(fft.fft2(truth))) ** 2
    peak, electrons = rng.choice([250, 1000, 4000]), rng.uniform(5, 40)
    counts = rng.poisson(intensity * peak * electrons / intensity.max()) / electrons
    offset, noise, banding = rng.uniform(1, 10), rng.uniform(0.5, 1.5), rng.uniform(0, 0.6)
    counts += offset + rng.normal(0, noise, counts.shape) + rng.normal(0, banding, (size, 1))
    name = f"{size}^2, {form}, peak {peak}, offset {offset:.1f} +- {noise:.1f}, bands {banding:.1f}"
    return Case(name, truth, np.rint(counts).clip(0), np.zeros(counts.shape, bool))


def likeness(found: np.ndarray, reference: np.ndarray) -> float:
    """Pearson's correlation of the moduli over the grid, at the best shift and twin.

    The shift need not be whole pixels.
    """
    target = abs(reference) - abs(reference).mean()
    spectrum, transformed = fft.fftn(found), fft.fftn(target)
    frequencies = np.meshgrid(*map(fft.fftfreq, found.shape), indexing="ij", sparse=True)
    best = -1.0

    def correlation(guise: np.ndarray, shift: np.ndarray) -> float:
        moved = guise
        for f, s in zip(frequencies, shift, strict=True):
            moved = moved * np.exp(-2j * np.pi * f * s)
        return float(np.corrcoef(abs(fft.ifftn(moved)).ravel(), target.ravel())[0, 1])

    for guise in (spectrum, spectrum.conj()):
        cross = fft.ifftn(transformed * fft.fftn(abs(fft.ifftn(guise))).conj()).real
        shift = np.array(np.unravel_index(cross.argmax(), cross.shape), float)
        for unit in np.eye(found.ndim):
            low, middle, high = (
                cross[tuple((shift.round() + k * unit).astype(int) % cross.shape)]
                for k in (-1, 0, 1)
            )
            shift += unit * np.clip((high - low) / (4 * middle - 2 * (low + high)), -0.49, 0.49)
        best = max(best, correlation(guise, shift))
    return best
