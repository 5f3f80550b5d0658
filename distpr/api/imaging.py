"""`distpr.psf`: the point spread function of a fitted wavefront."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from distpr.results.protection import data_behind, require_apart_from_result, require_no_input
from distpr.results.psf_file import require_psf_name, write_psf
from distpr.results.result import Result, read_result
from distpr.runs.imaging import modelled_stack


def psf(
    result: Result | str | os.PathLike[str],
    *,
    defocus: Any = None,
    planes: int | None = None,
    pixel: Any = None,
    size: int | None = None,
    point: bool = False,
    centred: bool = False,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> np.ndarray:
    """Compute the point spread function of a fitted wavefront. It needs one process.

    Args:
        result: the `Result` of a wavefront with optics, or its file.
        defocus: as the key `optics.defocus`; by default the data's planes, with any other
            known diversity that they have. With a step alone, the middle plane is in focus.
        planes: how many planes, where `defocus` has a step; by default as many as the data.
        pixel: the pixel's size, like `"50 nm"`; by default the data's.
        size: the frame's width in pixels; by default the data's frame, or the fitted stamp where
            that frame is large or holds several sources.
        point: leave out the source's size, the blur and the seeing, as a deconvolution wants.
        centred: leave out the tilt, which only says where the source lay in the frame.
        output: an OME-TIFF (.tif) or FITS (.fits) file to write, with the calibration.
        overwrite: whether `output` may replace an existing file.

    Returns:
        The noise-free stack `[plane, y, x]`. Each plane has unit flux, counting the light that
        falls outside the frame.
    """
    if output is not None:
        if isinstance(result, Result):
            require_no_input(Path(output), data_behind(result.settings))
        else:
            require_apart_from_result(Path(output), Path(result))
        require_psf_name(Path(output), overwrite=overwrite)
    found = result if isinstance(result, Result) else read_result(result)
    stack, wanted = modelled_stack(
        found, defocus=defocus, planes=planes, pixel=pixel, size=size, point=point, centred=centred
    )
    if output is not None:
        write_psf(Path(output), stack, wanted, overwrite=overwrite)
    return stack
