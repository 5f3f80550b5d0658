"""`distpr.export`: a result or a study as an HTML page, as FITS or VTK maps, or as a CSV table."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from distpr.contest.record import Tried
from distpr.errors import InputError
from distpr.parallel.slabs import as_slice, pieces
from distpr.readers.home import some_home
from distpr.report.csv_file import write_csv
from distpr.report.matter import delta_beta, has_matter
from distpr.report.quantities import ModeStyle, Quantity, quantities
from distpr.report.volume_file import write_vtk
from distpr.results.atomic import atomically, require_writable
from distpr.results.protection import require_apart_from_result
from distpr.results.result import Result, open_stored_file, result_group, result_in, thinned_view
from distpr.results.study import study_in

_MAPS = {
    "OPD": ("opd", lambda values: 1e9 * values, "nm"),
    "PHASE": ("phase", np.asarray, "rad"),
    "AMPLITUDE": ("field", abs, ""),
    "APERTURE": ("aperture", np.asarray, ""),
    "SUPPORT": ("support", np.asarray, ""),
}


def export(
    file: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    order: str = "noll",
    unit: str | None = None,
) -> None:
    """Write a result or a study in another form. Under MPI, call it on rank 0 alone.

    Args:
        file: what `solve` or `trials` wrote.
        output: the file to write. Its suffix gives the form: .html, .fits, .csv or .vtk.
        overwrite: whether that may replace an existing file.
        order: of a Zernike table: noll, ansi or fringe.
        unit: of a Zernike table: rad, waves or nm. By default nm, where the wavelength is known.
    """
    path, style = Path(output), ModeStyle(order.lower(), unit and unit.lower())
    require_apart_from_result(path, Path(file))
    writers: dict[str, Callable[[h5py.File, Path], None]] = {
        ".html": partial(_write_page, style=style),
        ".htm": partial(_write_page, style=style),
        ".fits": _write_maps,
        ".csv": partial(_write_table, style=style),
        ".vtk": write_vtk,
    }
    if (write := writers.get(path.suffix.lower())) is None:
        raise InputError(
            f"Cannot tell what {path} is to be. End its name in .vtk, .html, .fits or .csv."
        )
    with open_stored_file(Path(file)) as stored:
        require_writable(path, overwrite=overwrite)
        with atomically(path, overwrite=overwrite) as draft:
            write(stored, draft)


def _write_page(file: h5py.File, path: Path, style: ModeStyle) -> None:
    from distpr.report.page import page  # Only a page needs Matplotlib.

    path.write_text(page(file, style), encoding="utf-8")


@some_home()
def _write_maps(file: h5py.File, path: Path) -> None:
    """Write the maps as FITS, in bounded pieces, and any candidates as a table.

    The first map is the primary image. For an object of one material, that is the phase.
    """
    from astropy.io import fits

    group = result_group(file)
    shape, is_first = group["field"].shape, True
    result = result_in(group, (slice(0),))
    maps = {"PHASE": _MAPS["PHASE"]} | _MAPS if has_matter(result) else _MAPS
    for name, (dataset, convert, unit) in maps.items():
        if dataset not in group:
            continue
        axes = [(f"NAXIS{n}", length) for n, length in enumerate(reversed(shape), start=1)]
        layout = [("BITPIX", -64), ("NAXIS", len(shape)), *axes]
        extension = [("XTENSION", "IMAGE"), *layout, ("PCOUNT", 0), ("GCOUNT", 1)]
        header = fits.Header(
            [("SIMPLE", True), *layout, ("EXTEND", True)] if is_first else extension
        )
        header.update(EXTNAME=name, BUNIT=unit, ORIGIN="distpr")
        if "wavelength" in group.attrs:
            header["WAVELEN"] = float(group.attrs["wavelength"]), "[m]"
        if "resolution" in group.attrs:
            header["RESOLUTN"] = float(group.attrs["resolution"]), "[pixel] finest supported period"
        if name == "PHASE" and has_matter(result):
            header.extend(_matter_cards(result))
        with fits.StreamingHDU(os.fspath(path), header) as stream:
            for rows in pieces(range(shape[0]), int(np.prod(shape[1:]))):
                stream.write(convert(group[dataset][as_slice(rows)]).astype(">f8"))  # type: ignore[operator]
        is_first = False
    if "candidates" in group:
        columns = {name: group[f"candidates/{name}"][()] for name in Tried._fields}
        table = np.rec.fromarrays([*columns.values()], [(k, v.dtype) for k, v in columns.items()])
        fits.append(path, table, fits.Header({"EXTNAME": "CANDIDATES"}), verify=False)


def _matter_cards(result: Result) -> list[tuple[str, float, str]]:
    """The FITS cards on the phase of one material. FITS cannot hold a number that is not finite."""
    ratio, sigma = delta_beta(result)
    cards = [
        ("DELTBETA", ratio, "delta / beta of the material"),
        ("DELTBERR", sigma, "its error bar"),
        ("PHASEERR", result.arrays["uncertainty"], "[rad] expected RMS error"),
        ("WIDEST", result.arrays["widest_feature"], "[m] widest determined feature"),
        ("SAMPLE", result.sample, "[m] spacing of the samples"),
    ]
    return [(key, float(x), text) for key, x, text in cards if x is not None and np.isfinite(x)]


def _write_table(file: h5py.File, path: Path, style: ModeStyle) -> None:
    """Write a study's trials, or a result's numbers, as CSV."""
    if "trials" in file:
        trials = study_in(file, None).trials
        write_csv(
            path, list(trials), zip(*(each.tolist() for each in trials.values()), strict=True)
        )
    else:
        result = result_in(result_group(file), thinned_view(result_group(file), 16))
        write_csv(path, Quantity._fields, quantities(result, style))
