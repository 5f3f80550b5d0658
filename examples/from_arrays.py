"""Recover a pupil's phase from three NumPy images. Runs alone, or under mpiexec."""

import numpy as np

import distpr

size = 128
y, x = (np.indices((size, size)) - size // 2) / (size / 4)
aperture = x**2 + y**2 <= 1
phase = 0.5 * np.sqrt(6) * (x**2 - y**2)  # Half a radian of astigmatism, which is Z6.
diversity = np.array([2 * np.pi * waves * (x**2 + y**2) for waves in (-1, 0, 1)])

pupils = np.fft.ifftshift(aperture * np.exp(1j * (phase + diversity)), axes=(1, 2))
images = abs(np.fft.fftshift(np.fft.fft2(pupils, norm="ortho"), axes=(1, 2))) ** 2

result = distpr.solve(distpr.Wavefront(images, aperture=aperture, diversity=diversity))

print(result)
print(f"Z6 = {result.zernike[5]:.3f} rad")
