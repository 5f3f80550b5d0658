"""The last stage for a scene: the misfit of its point spread functions, whatever the object.

With the images' spectra `D` and the transfer functions `S`, the best object is
`O = sum(D conj S) / (sum |S|^2 + g)`, where `g` is the noise's power over the object's. The misfit
is the likelihood of the images with that object integrated out, so no choice of `g` favours a
small or a large aberration.

A scene goes on beyond its frame. So the images get a margin of unknown pixels, which are solved
for like the object. No window is needed, and the light that enters from outside biases nothing.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

MARGIN_STEPS = 12
"""Steps of conjugate gradients each time that the margin is brought up to date. It need not
converge, since the next update goes on from there."""
RINGS = 24
"""The object's power is taken to depend on the radial frequency alone, in so many rings."""
LEAST_SIGNAL = 0.03
"""A ring's least signal, as a share of the noise's power. It cannot be measured more closely."""
FAINTEST = 1e-3
"""The object's least power, as a share of the noise's. This keeps `g` finite."""
MOST_NOISE_SHARE = 0.1
"""The scene stands out at a frequency where `g` is under this share of `sum |S|^2 + g`."""
FIRST_NOISE_TO_SIGNAL = 1e-3
"""`g` until the object's power has been estimated: that of a well exposed scene."""
CHUNK_SAMPLES = 2048
"""The normal matrix adds up so many terms in single precision, and those sums in double."""
ASSUMED_VARIANCE = 1e-3
"""The noise of a scene whose gaps leave no room to measure it, as a share of its variance."""
LEAST_VARIANCE = 1e-7
"""The noise that even a simulated scene is given, as a share of its variance: about the rounding of
single precision."""


class Solution(NamedTuple):
    """The best object for given point spread functions, as spectra on the padded grid.

    `transfer` is `S` and `residual` is `D - O S`, both `[image, y, x]`. `weight` is `1 / (sum |S|^2
    + g)` and `object` is `O`, both `[y, x]`.
    """

    transfer: np.ndarray
    weight: np.ndarray
    object: np.ndarray
    residual: np.ndarray


class SceneMisfit:
    """The misfit of one patch, as a function of its point spread functions, `psfs`.

    Both they and the images are `[image, y, x]`, the latter with NaN where nothing was measured.
    `margin` is in pixels, and the optics' `cutoff` in cycles per pixel.

    Attributes:
        band: the highest frequency that counts, in cycles per pixel. A search begins with few.
    """

    def __init__(self, images: np.ndarray, margin: int, cutoff: float) -> None:
        self.frame, self.cutoff, self.band = images.shape[1:], cutoff, cutoff
        self.shape = tuple(fft.next_fast_len(n + 2 * margin, real=True) for n in self.frame)
        self.levels = np.nanmean(images, axis=(1, 2))
        self.unit = float(np.nanstd(images, axis=(1, 2)).mean()) or 1.0
        known = (images - self.levels[:, None, None]) / self.unit
        widths = [(0, 0), *((0, n - have) for n, have in zip(self.shape, self.frame, strict=True))]
        self._is_unknown = np.isnan(np.pad(known, widths, constant_values=np.nan))
        self._images = _continued(np.nan_to_num(known), self.shape).astype(np.float32)
        self._measured_share = 1 - float(self._is_unknown.mean())
        y, x = fft.fftfreq(self.shape[0])[:, None], fft.rfftfreq(self.shape[1])
        self._frequency = np.hypot(y, x)
        # Half of a real image's spectrum stands for the whole. Its mean is a camera's offset.
        counts = np.where((x == 0) | (x == 0.5), 1, 2) * (self._frequency > 0)
        self._multiplicity = counts.astype(np.float32)
        self.variance = _noise_variance(known)
        rings = np.sqrt(self._frequency / cutoff) * RINGS
        self._rings = np.minimum(rings, RINGS).astype(int).ravel()
        self._ring_counts = np.bincount(self._rings, self._multiplicity.ravel())[:RINGS]
        self._ring_frequencies = self._ring_means(self._frequency)
        self._noise = np.full(self._frequency.shape, self.variance, np.float32)
        self._noise_to_signal = np.full(self._frequency.shape, FIRST_NOISE_TO_SIGNAL, np.float32)
        self._spectra = fft.rfft2(self._images, norm="ortho")

    @property
    def _in_band(self) -> tuple[slice, slice]:
        """The rows and columns of a spectrum outside which no frequency counts."""
        return np.s_[:, : int(self.band * self.shape[1]) + 2]

    def _precision(self) -> np.ndarray:
        """Return one over the noise's power `_in_band`; zero at the mean and beyond the band."""
        precision = (self._frequency[self._in_band] <= self.band) / self._noise[self._in_band]
        precision[0, 0] = 0
        return precision

    def _transfer(self, psfs: np.ndarray, columns: int | None = None) -> np.ndarray:
        """Return the spectra's first `columns`. The padding's empty rows need no transform."""
        half = fft.rfft(psfs, self.shape[1])[..., :columns]
        return fft.fft(half, self.shape[0], axis=-2, overwrite_x=True)

    def _inverse(self, spectra: np.ndarray, norm: str, rows: int | None = None) -> np.ndarray:
        """Return the first `rows` of the images with these spectra, which are overwritten."""
        half = fft.ifft(spectra, axis=-2, norm=norm, overwrite_x=True)
        return fft.irfft(half[:, :rows], self.shape[1], norm=norm)

    def solve(self, psfs: np.ndarray) -> Solution:
        """Return the object that explains the images best, which is a Wiener filter's."""
        return self._solution(self._transfer(psfs))

    def _solution(self, transfer: np.ndarray) -> Solution:
        """Return the solution in the spectra's first columns, as many as `transfer` has."""
        part = np.s_[..., : transfer.shape[-1]]
        weight = 1 / (_power(transfer) + self._noise_to_signal[part])
        best = _overlap(self._spectra[part], transfer.conj()) * weight
        residual = best * transfer
        np.subtract(self._spectra[part], residual, out=residual)
        return Solution(transfer, weight, best, residual)

    def forward(self, model: np.ndarray) -> tuple[float, np.ndarray]:
        """Return half the chi-square with the likelihood's normalisation, and its derivative."""
        part, precision = self._in_band, self._precision()
        transfer, weight, best, residual = self._solution(self._transfer(model, part[1].stop))
        shares, ratio = (
            precision * self._measured_share * self._noise[part],
            self._noise_to_signal[part],
        )
        misfit = (_power(residual) + abs(best) ** 2 * ratio) * precision
        misfit -= shares * np.log(weight * ratio)
        transfer *= shares * weight
        residual *= precision * best.conj()
        transfer -= residual
        by_model = self._inverse(transfer, "forward", model.shape[1])[..., : model.shape[2]]
        value = (misfit * self._multiplicity[part]).sum(dtype=float) / 2
        return float(value), np.ascontiguousarray(by_model)

    def amplitude_sums(self, signal: np.ndarray, background: np.ndarray) -> np.ndarray:
        return np.ones(2)  # No rule stops a patch's fit by its error.

    def normal_matrix(self, psfs: np.ndarray, derivatives: np.ndarray) -> np.ndarray:
        """Return the Gauss-Newton matrix, from the derivatives `[unknown, image, y, x]` of `psfs`.

        The object follows any step, so the part of a change that it can absorb is taken off.
        """
        part = self._in_band
        transfer, weight, best, _ = self._solution(self._transfer(psfs, part[1].stop))
        root = np.sqrt(self._precision() * self._multiplicity[part]) * abs(best)
        # Taking off this share of what lies along the transfer functions, on both sides of the
        # product, takes off `weight` in all.
        share = weight / (1 + np.sqrt(weight * self._noise_to_signal[part]))
        absorbing, factor = transfer.conj() * share, root.astype(np.complex64)
        changes = np.empty((len(derivatives), *transfer.shape), np.complex64)
        for change, each in zip(changes, derivatives, strict=True):
            spectra = self._transfer(each, part[1].stop)
            spectra -= transfer * _overlap(spectra, absorbing)
            np.multiply(spectra, factor, out=change)
        rows = changes.reshape(len(changes), -1).view(np.float32)
        chunks = np.array_split(rows, -(-rows.shape[1] // CHUNK_SAMPLES), axis=1)
        return np.sum([each @ each.T for each in chunks], axis=0, dtype=float)

    def update(self, psfs: np.ndarray, steps: int = MARGIN_STEPS) -> None:
        """Bring the object's power and the margin up to date with these point spread functions."""
        self._estimate_power(transfer := self._transfer(psfs))
        if steps:
            self._fit_margin(self._solution(transfer), steps)

    def _fit_margin(self, solution: Solution, steps: int) -> None:
        """Lower the misfit by so many steps of conjugate gradients on the unknown pixels."""
        transfer, weight, _, residual = solution
        absorbing, is_unknown = transfer.conj() * weight, self._is_unknown

        def in_margin(spectra: np.ndarray) -> np.ndarray:
            spectra[:, 0, 0] = 0
            return self._inverse(spectra, "ortho")[is_unknown]

        direction = downhill = -in_margin(residual)
        size, change = np.vdot(downhill, downhill), np.zeros_like(downhill)
        padded = np.zeros_like(self._images)
        for _ in range(steps):
            padded[is_unknown] = direction
            spectra = fft.rfft2(padded, norm="ortho")
            spectra -= transfer * _overlap(spectra, absorbing)
            curved = in_margin(spectra)
            if not (curvature := np.vdot(direction, curved)) > 0:
                break
            change += size / curvature * direction
            downhill, before = downhill - size / curvature * curved, size
            size = np.vdot(downhill, downhill)
            direction = downhill + size / before * direction
        self._images[is_unknown] += change
        self._spectra = fft.rfft2(self._images, norm="ortho")

    def _ring_means(self, values: np.ndarray) -> np.ndarray:
        """Return a map's mean in each ring within the cutoff that holds any frequency."""
        counts = self._ring_counts
        sums = np.bincount(self._rings, (values * self._multiplicity).ravel())[:RINGS]
        return sums[counts > 0] / counts[counts > 0]

    def _from_rings(self, values: np.ndarray) -> np.ndarray:
        """Return a map `[y, x]` that interpolates the rings' positive values in their logarithm."""
        logs = np.interp(self._frequency, self._ring_frequencies, np.log(values))
        return np.exp(logs).astype(np.float32)

    def _estimate_power(self, transfer: np.ndarray) -> None:
        """Estimate the object's power in each ring, and set `g` from it.

        It is the images' power above the noise, over that of the transfer functions.
        """
        passed, seen = (self._ring_means(_power(each)) for each in (transfer, self._spectra))
        noise = self._ring_means(self._noise)
        floor = len(transfer) * self._measured_share * noise
        signal = np.maximum(seen - floor, LEAST_SIGNAL * floor)
        power = _falling(signal / np.maximum(passed, 1e-30) / self._measured_share)
        self._noise_to_signal = self._from_rings(1 / np.maximum(power / noise, FAINTEST))

    def adopt_residuals(self, psfs: np.ndarray) -> None:
        """Take each ring's noise from what no object explains there, if that is more.

        A scene that has changed between the images, or a fault of the model, then counts as noise.
        It neither pulls the wavefront nor rings in the object.
        """
        _, weight, _, residual = self.solve(psfs)
        freedom = (
            self._ring_means(len(psfs) - 1 + weight * self._noise_to_signal) * self._measured_share
        )
        found = self._ring_means(_power(residual)) / freedom
        self._noise = self._from_rings(np.maximum(found, self.variance))

    def chi_square(self, psfs: np.ndarray) -> float:
        """Return the reduced chi-square, at the frequencies where the scene stands out."""
        _, weight, _, residual = self.solve(psfs)
        counts = self._multiplicity * (weight * self._noise_to_signal < MOST_NOISE_SHARE)
        squares = (counts * _power(residual)).sum(dtype=float) / self.variance
        return float(
            squares / max(counts.sum(dtype=float) * self._measured_share * (len(psfs) - 1), 1)
        )

    def error(self, psfs: np.ndarray) -> float:
        """Return the RMS residual of the measured pixels, over the images' contrast."""
        rows, columns = self.frame
        residual = self._inverse(self.solve(psfs).residual, "ortho", rows)[..., :columns]
        residual -= residual.mean(axis=(1, 2), keepdims=True)
        return float(np.sqrt(np.mean(residual[~self._is_unknown[:, :rows, :columns]] ** 2)))

    def signal(self, psfs: np.ndarray) -> float:
        """Return the share of all frequencies at which the scene stands out from the noise."""
        weight = self.solve(psfs).weight
        return float(
            (self._multiplicity * (weight * self._noise_to_signal < MOST_NOISE_SHARE)).sum()
            / self._multiplicity.sum()
        )

    def restored(
        self, psfs: np.ndarray, shift: Sequence[float] = (0.0, 0.0)
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the object `[y, x]` and its images `[image, y, x]`, in the data's units.

        The object is moved by `shift`, which is `(y, x)` in pixels.
        """
        transfer, _, best, _ = self.solve(psfs)
        best, window = (
            best * (self._multiplicity > 0),
            (..., slice(self.frame[0]), slice(self.frame[1])),
        )
        along_y, along_x = np.array(psfs.shape[1:]) // 2 + shift
        y, x = fft.fftfreq(self.shape[0])[:, None], fft.rfftfreq(self.shape[1])
        turns = along_y * y + along_x * x
        scene = fft.irfft2(best * np.exp(-2j * np.pi * turns), self.shape, norm="ortho")[window]
        models = fft.irfft2(best * transfer, self.shape, norm="ortho")[window]
        models -= (models - self._images[window]).mean(axis=(1, 2), keepdims=True)
        flux = psfs.sum(axis=(1, 2)).mean()
        scene = (scene - scene.mean()) * self.unit * flux + self.levels.mean()
        return scene, models * self.unit + self.levels[:, None, None]


def _power(spectra: np.ndarray) -> np.ndarray:
    """Return the power `[y, x]` of spectra `[image, y, x]`, summed over the images."""
    return np.square(abs(spectra)).sum(axis=0)


def _overlap(spectra: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return the product `[y, x]` of two spectra `[image, y, x]`, summed over the images."""
    total = spectra[0] * others[0]
    for one, other in zip(spectra[1:], others[1:], strict=True):
        total += one * other
    return total


def _falling(power: np.ndarray) -> np.ndarray:
    """Return the rings' power, made never to rise in their upper half.

    In the lower half it may, since a scene's features may have a typical size.
    """
    first = len(power) // 2
    return np.concatenate([power[:first], np.minimum.accumulate(power[first:])])


def _continued(images: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the images padded to `shape`, with mirror images of opposite edges fading together."""
    for axis, length in enumerate(shape, start=1):
        have = images.shape[axis]
        widths = [(0, 0)] * 3
        widths[axis] = (length - have, length - have)
        before, _, after = np.split(
            np.pad(images, widths, "symmetric"), [length - have, length], axis
        )
        fade = np.sin(np.linspace(0, np.pi / 2, length - have)) ** 2
        fade = fade[:, None] if axis == 1 else fade
        images = np.concatenate([images, after * (1 - fade) + before * fade], axis)
    return images


def _noise_variance(images: np.ndarray) -> float:
    """Estimate the noise from the spectrum's corner, which the light hardly reaches."""
    taps = np.array([1, -6, 15, -20, 15, -6, 1]) / np.sqrt(924)  # A sixth difference, of norm 1.
    for axis in (1, 2):
        images = np.lib.stride_tricks.sliding_window_view(images, len(taps), axis) @ taps
    squares = images[np.isfinite(images)] ** 2
    return max(float(squares.mean()) if squares.size else ASSUMED_VARIANCE, LEAST_VARIANCE)
