"""X-ray holograms of one material, by plain NumPy."""

from dataclasses import dataclass

import numpy as np

import distpr

WAVELENGTH, PIXEL = 1e-10, 1e-7


@dataclass(frozen=True)
class Beamline:
    """Spheres before some planes, on a grid twice as wide as the frame."""

    fresnel_numbers: tuple = (0.08, 0.05, 0.03)
    delta_beta: float = 40.0
    peak: float = 2.0
    shape: tuple = (80, 96)
    overfills: bool = False
    photons: float = 1e4

    @property
    def distances(self):
        return PIXEL**2 / WAVELENGTH / np.array(self.fresnel_numbers)

    def whole_phase(self):
        generator, shape = np.random.default_rng(1), np.array(self.shape)
        y, x = np.indices(2 * shape) - shape[:, None, None]
        reach, thickness = (1.0 if self.overfills else 0.22) * shape, 0
        for _ in range(90 if self.overfills else 6):
            (down, across), radius = generator.uniform(-reach, reach), generator.uniform(5, 11)
            inside = np.maximum(1 - ((y - down) ** 2 + (x - across) ** 2) / radius**2, 0)
            thickness = thickness + radius * inside**1.5
        return -self.peak * thickness / self.framed(thickness).max()

    def framed(self, whole):
        (height, width), (top, left) = self.shape, np.array(self.shape) - np.array(self.shape) // 2
        return whole[..., top : top + height, left : left + width]

    @property
    def phase(self):
        return self.framed(self.whole_phase())

    def light(self, shifts=None, blur=0.0):
        """`[plane, y, x]`, over the empty beam. `shifts` and `blur` are in pixels."""
        spectrum = np.fft.fft2(np.exp((1j + 1 / self.delta_beta) * self.whole_phase()))
        y, x = np.fft.fftfreq(len(spectrum))[:, None], np.fft.fftfreq(spectrum.shape[1])
        shifts, images = np.zeros((len(self.distances), 2)) if shifts is None else shifts, []
        for number, (down, across) in zip(self.fresnel_numbers, shifts, strict=True):
            turns = (y * y + x * x) / (2 * number) + down * y + across * x
            image = abs(np.fft.ifft2(spectrum * np.exp(-2j * np.pi * turns))) ** 2
            passed = np.exp(-2 * (np.pi * blur) ** 2 * (y * y + x * x))
            images.append(np.fft.ifft2(np.fft.fft2(image) * passed).real)
        return self.framed(np.array(images))

    def problem(self, light=None, **keys):
        light = self.light() if light is None else light
        images = np.random.default_rng(2).poisson(self.photons * light) / self.photons
        optics = {"wavelength": f"{WAVELENGTH} m", "pixel": f"{PIXEL} m"}
        optics |= {"distance": [f"{each} m" for each in self.distances]}
        return distpr.Holography(images, **optics | {"delta_beta": self.delta_beta} | keys)

    def miss(self, result):
        """The error's standard deviation, over the phase's."""
        return np.std(result.phase - self.phase) / self.phase.std()
