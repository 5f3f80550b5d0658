"""Reading the field out of a checkpoint of format version 1, whose unknowns no longer exist.

Its vector held the pupil's pixels, and in further rows the amounts of some orthonormal directions:
first those of the calibration, and then those of the modes. They were never stored, so they are
worked out again here, by the arithmetic of that version.
"""

import numpy as np

from distpr.optics.zernike import zernike
from distpr.schema.settings import Settings
from distpr.schema.stacks import Stack
from distpr.wavefront.chain.loading import SMOOTH_ZERNIKE, result_grid
from distpr.wavefront.geometry.basis import INDEPENDENT, Basis, stated_segments
from distpr.wavefront.geometry.keys import WavefrontKeys
from distpr.wavefront.geometry.pupil import Pupil


def field_of_version_1(stored: np.ndarray, pupil: Pupil, settings: Settings) -> Stack:
    """Return the stored field, on the frame of the pupil as the keys alone lay it out."""
    pupil = pupil.narrower or pupil
    keys, grid = pupil.keys, result_grid(pupil)
    body, tail = stored[: grid.shape[0]], stored[grid.shape[0] :].ravel()
    nominal = grid.aperture * np.sqrt(np.prod(pupil.periods) / np.square(grid.aperture).sum())
    fitted, basis = _fitted(keys, settings), keys.basis if keys.basis != ("auto",) else ("pixels",)
    frees_amplitude = "pixels" in basis and keys.amplitude == "free"
    names, maps = _modes(pupil, basis, fitted)
    phase = body.imag / np.where(nominal > 0, nominal, np.inf) * ("pixels" in basis)
    if names:
        directions = _directions(maps, nominal)
        first = _calibration_count(keys, fitted, frees_amplitude=frees_amplitude)
        amounts = tail.view(stored.real.dtype)[first : first + directions.shape[1]]
        phase = phase + np.tensordot(directions @ amounts, maps, 1)
    field = (nominal + body.real * frees_amplitude) * np.exp(1j * phase) * (nominal > 0)
    return framed(field, pupil)


def framed(field: np.ndarray, pupil: Pupil) -> Stack:
    """Place a field `[y, x]` of the pupil's window on its whole frame."""
    window = Stack.of(field, "the checkpoint")
    rows, columns = (
        range(-own.start, n - own.start)
        for own, n in zip((pupil.rows, pupil.columns), pupil.frame, strict=True)
    )
    return Stack.of(window.read(0, rows, columns), "the checkpoint")


def _fitted(keys: WavefrontKeys, settings: Settings) -> set[str]:
    """Return the names of the calibration's unknowns that version 1 fitted."""
    is_default = settings.fit is None and keys.is_automatic(settings) and keys.outside == "zero"
    fitted = {"flux", "background", "shift"} if is_default else set(settings.fit or ())
    finds_fill = keys.is_physical and keys.fill is None and "blur" not in fitted
    return fitted | {"fill"} if finds_fill else fitted


def _calibration_count(keys: WavefrontKeys, fitted: set[str], *, frees_amplitude: bool) -> int:
    """Return how many numbers the calibration took up, ahead of the modes' amounts."""
    planes = len(keys.used_planes)
    counts = {
        "flux": planes - frees_amplitude,
        "background": planes,
        "shift": 2 * (planes - 1),
        "defocus": max(0, planes - 1 - ("defocus_scale" in fitted)),
    }
    return sum(counts.get(name, 1) for name in fitted)


def _modes(pupil: Pupil, names: tuple[str, ...], fitted: set[str]) -> tuple[list[str], np.ndarray]:
    """Return the names and the maps `[mode, y, x]` of version 1's modes."""
    grid = result_grid(pupil)
    orders = [int(each.partition(":")[2]) for each in names if each.startswith("zernike")]
    if names == ("pixels",) and not pupil.is_seen_whole:
        orders = [SMOOTH_ZERNIKE]
    needs_tilts = "segments" in names or ("shift" in fitted and "modes" in names)
    labels = stated_segments(pupil, grid) if "segments" in names else None
    basis = Basis(pupil, grid, max([1 + 2 * needs_tilts, *orders]), labels, "modes" in names)
    y, x = pupil.coordinates(range(grid.shape[0]))
    maps = [*(zernike(j, y, x) for j in range(2, basis.last_zernike + 1)), *basis.maps()]
    return basis.names, np.array([np.where(grid.aperture > 0, each, 0) for each in maps])


def _directions(maps: np.ndarray, nominal: np.ndarray) -> np.ndarray:
    """Return version 1's orthonormal combinations of the modes, `[mode, direction]`."""
    weighted, light = (maps * nominal).reshape(len(maps), -1), nominal**2
    gram = weighted @ weighted.T
    sizes = np.sqrt(np.diag(gram)) + 1e-300
    means = np.einsum("kyx,yx->ky", maps, light).sum(axis=1)
    gram -= np.outer(means, means) / light.sum(axis=1).sum()
    values, vectors = np.linalg.eigh(gram / np.outer(sizes, sizes))
    kept = values > INDEPENDENT
    return vectors[:, kept] / np.sqrt(values[kept]) / sizes[:, None]
