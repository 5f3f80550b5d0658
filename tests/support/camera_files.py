"""A star as a camera records it, and the files that cameras' programs write."""

import json
import struct

import numpy as np
import tifffile
from astropy.io import fits

ZERNIKE = {5: -0.15, 6: 0.35, 7: -0.2}
WAVES = (-1, 0, 1)
OPTICS = {
    "optics.wavelength": "550 nm",
    "optics.pixel": "2.75 um",
    "optics.f_number": 20,
    "optics.defocus": [f"{each} waves" for each in WAVES],
}


def star(filters=((1,),), gain=1.0, size=64):
    """Counts `[plane, y, x]` of a star with `ZERNIKE`, at 4 pixels for each lambda / D."""
    y, x = (np.mgrid[:512, :512] - 256) / 64
    squared = y**2 + x**2
    modes = {5: 6**0.5 * 2 * x * y, 6: 6**0.5 * (x**2 - y**2), 7: 8**0.5 * (3 * squared - 2) * y}
    phase = sum(ZERNIKE[number] * mode for number, mode in modes.items())
    pupils = [(squared < 1) * np.exp(1j * (phase + 2 * np.pi * each * squared)) for each in WAVES]
    images = abs(np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(pupils, (1, 2))), (1, 2))) ** 2
    window = slice(256 - size // 2, 256 + size // 2)
    photons = 1e6 * images[:, window, window] / images[0].sum()
    photons *= np.tile(filters, [size // n for n in np.shape(filters)])
    generator = np.random.default_rng(0)
    return (generator.poisson(photons) + generator.normal(100, 3, photons.shape)) / gain


def write_fits(path, values, **cards):
    hdu = fits.PrimaryHDU(values)
    hdu.header.update(cards)
    hdu.writeto(path, overwrite=True, output_verify="ignore")
    return path


def write_tiff(path, values, tags=(), **options):
    """With `tags`, each a number, a type, a count and a value, on every page."""
    tifffile.imwrite(path, values, extratags=[(*tag, False) for tag in tags], **options)
    return path


def micro_manager(path, stack, positions, pixel, step):
    """An MMStack: a summary and an index, ImageJ's text, tags by the centimetre, and records."""
    planes, height, width = stack.shape
    summary = {"MicroManagerVersion": "2.0", "Frames": 1, "Slices": planes, "z-step_um": step}
    text = json.dumps(summary).encode().ljust(200)
    imagej = f"ImageJ=1.53\nslices={planes}\nunit=um\nspacing={step}\n".encode().ljust(80, b"\0")
    content, index = bytearray(40) + text + imagej, b""
    for z, (plane, position) in enumerate(zip(stack, positions, strict=True)):
        record = json.dumps({"PixelSizeUm": pixel, "ZPositionUm": position}).encode().ljust(100)
        start = len(content)
        end = start + 162 + plane.nbytes
        tags = [(256, 4, 1, width), (257, 4, 1, height), (258, 3, 1, 16), (262, 3, 1, 1)]
        tags += [(270, 2, 80, 240), (273, 4, 1, start + 162), (277, 3, 1, 1), (278, 4, 1, height)]
        tags += [(279, 4, 1, plane.nbytes), (282, 5, 1, end), (283, 5, 1, end), (296, 3, 1, 3)]
        tags += [(51123, 2, 100, end + 8)]
        content += struct.pack("<H", 13) + b"".join(struct.pack("<HHII", *each) for each in tags)
        content += struct.pack("<I", end + 108 if z + 1 < planes else 0) + plane.tobytes()
        content += struct.pack("<II", int(1e4 / pixel) if pixel else 1, 1) + record
        index += struct.pack("<5I", 0, z, 0, 0, start)
    marks = 54773648, len(content), 483765892, 0, 99384722, 0, 2355492, len(text)
    content[:40] = b"II*\0" + struct.pack("<9I", 320, *marks)
    path.write_bytes(content + struct.pack("<II", 3453623, planes) + index)
    return path
