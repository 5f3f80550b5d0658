"""Writing a modelled stack with its calibration, as OME-TIFF or FITS."""

from pathlib import Path
from typing import Any

import numpy as np

from distpr.errors import InputError
from distpr.readers.home import some_home
from distpr.results.atomic import atomically, require_writable
from distpr.wavefront.geometry.keys import WavefrontKeys

TIFF = (".tif", ".tiff")
FITS = (".fits", ".fit", ".fts")


def require_psf_name(path: Path, *, overwrite: bool) -> None:
    """Refuse an output that is neither TIFF nor FITS by its suffix, or cannot be written."""
    if path.suffix.lower() not in (*TIFF, *FITS):
        raise InputError(f"Cannot tell what {path} is to be. End its name in .tif or .fits.")
    require_writable(path, overwrite=overwrite)


def write_psf(path: Path, stack: np.ndarray, keys: WavefrontKeys, *, overwrite: bool) -> None:
    """Write a stack `[plane, y, x]` in single precision, calibrated by the optics in `keys`."""
    write = _write_tiff if path.suffix.lower() in TIFF else _write_fits
    with atomically(path, overwrite=overwrite) as draft:
        write(draft, stack.astype(np.float32), keys)


def _planes(keys: WavefrontKeys) -> tuple[float, float] | None:
    """The first plane's defocus and the step, in micrometres, if the planes are evenly spaced."""
    moves = [each for each in map(keys.defocus_of, range(len(keys.images))) if each is not None]
    if len(moves) < 2 or any(each.in_waves for each in moves):
        return None
    steps = 1e6 * np.diff([each.amount for each in moves])
    is_even = steps[0] != 0 and np.allclose(steps, steps[0], rtol=1e-6, atol=0)
    return (1e6 * moves[0].amount, float(f"{steps.mean():.12g}")) if is_even else None


def _write_tiff(path: Path, stack: np.ndarray, keys: WavefrontKeys) -> None:
    import tifffile

    height, width = (float(f"{1e6 * side:.12g}") for side in keys.pixel_sides)
    metadata: dict[str, Any] = {
        "axes": "ZYX",
        "PhysicalSizeX": width,
        "PhysicalSizeY": height,
        "Channel": {"EmissionWavelength": float(f"{1e9 * (keys.wavelength or 0):.12g}")},
        "Description": f"Modelled by distpr, at a numerical aperture of {keys.aperture_sine:g}",
    }
    if planes := _planes(keys):
        metadata["PhysicalSizeZ"] = abs(planes[1])
    tifffile.imwrite(
        path,
        stack,
        ome=True,
        photometric="minisblack",
        metadata=metadata,
        resolution=(1e4 / width, 1e4 / height),
        resolutionunit="CENTIMETER",
    )


@some_home()
def _write_fits(path: Path, stack: np.ndarray, keys: WavefrontKeys) -> None:
    from astropy.io import fits

    image = fits.PrimaryHDU(stack)
    for axis, length in ((1, stack.shape[2]), (2, stack.shape[1])):
        image.header.update({f"CRPIX{axis}": length // 2 + 1, f"CRVAL{axis}": 0.0})
        image.header.update({f"CDELT{axis}": 1e6 * keys.pixel_sides[-axis], f"CUNIT{axis}": "um"})
    if planes := _planes(keys):
        image.header.update(CRPIX3=1, CRVAL3=planes[0], CDELT3=planes[1], CUNIT3="um")
    image.header["WAVELEN"] = keys.wavelength, "[m]"
    image.header["NA"] = keys.aperture_sine, "numerical aperture"
    image.header["ORIGIN"] = "distpr"
    with path.open("wb") as file:
        image.writeto(file)
