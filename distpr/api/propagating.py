"""`distpr.propagate`: a wave in other planes."""

from __future__ import annotations

import os
import re
import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from distpr.errors import InputError, count, describe_shape
from distpr.holography.keys import MediumKeys
from distpr.holography.spectrum import Spectrum
from distpr.optics.units import format_length, parse_length
from distpr.parallel.communicator import Communicator
from distpr.parallel.failure import job
from distpr.parallel.memory import require_memory
from distpr.parallel.slabs import Slabs, regroup
from distpr.precision import DOUBLE
from distpr.readers.arrays import open_field
from distpr.results.atomic import require_writable
from distpr.results.protection import data_behind, require_apart_from_result, require_no_input
from distpr.results.result import Result, open_stored_file, result_group, whole_map
from distpr.results.slab_file import SlabFile, create_slab_file
from distpr.schema.request import require_one_job
from distpr.schema.stacks import Stack
from distpr.transform.backends import choose_backend
from distpr.transform.pipeline import Pipeline
from distpr.transform.planner import Planner

if TYPE_CHECKING:
    from mpi4py import MPI

MOST_PLANES = 10_000
"""The most planes in a range of distances. More come from a slip in the step's unit."""


def propagate(
    wave: Any,
    distance: Any,
    *,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    gather: bool = True,
    comm: MPI.Intracomm | None = None,
    **optics: Any,
) -> np.ndarray:
    """Carry a wave through free space to another plane, or to several.

    It warns where a distance aliases the transfer function. Under MPI, every rank of `comm` makes
    the same call.

    Args:
        wave: a holography's `Result` or result file, which know their optics and any fitted tilt of
            the beam; or any field `[y, x]`, with `wavelength` and `pixel` among `optics`.
        distance: from the wave's own plane, like `"-2 mm"`. For a stack a list, or text like
            `"1mm,3mm"`, or `"-2mm..2mm:0.5mm"` for a range with its step.
        output: an HDF5 file to write, which gets the dataset `field`.
        overwrite: whether `output` may replace an existing file.
        gather: whether every rank gets the whole field, or only its even share of the rows.
        comm: an mpi4py communicator; by default, all the ranks that were launched.
        **optics: any of `wavelength`, `pixel`, `refractive_index`, `numerical_aperture`,
            `propagation` and `padding`, as in a holography's `[optics]`. They override a result's
            own.

    Returns:
        The complex field: `[y, x]` for one distance, and `[plane, y, x]` for a list or a range.
    """
    with job(comm) as ranks:
        with ranks.together():
            stack, known, tilt = _open(wave)
            keys, metres = MediumKeys(**known | optics), _distances(distance)
        require_one_job(ranks, keys, wave=stack, distance=metres)
        if output is not None:
            ranks.on_root(lambda: _require_output(Path(output), wave, stack, overwrite))
        spectrum, each_distance = Spectrum.of(keys, stack.frame), np.atleast_1d(metres)
        places = np.outer(each_distance, [1, *np.tan(tilt) / keys.pixel])
        rows, fields = _propagated(stack, spectrum, places, ranks)
        if output is not None:
            with create_slab_file(Path(output), ranks, overwrite=overwrite) as file:
                file.set_attributes({"sample": keys.pixel})
                _write(file, fields, rows, metres)
        if gather:
            fields = np.array([whole_map(each, rows.mine, stack.frame, ranks) for each in fields])
        return fields if metres.ndim else fields[0]


def _require_output(path: Path, wave: Any, stack: Stack, overwrite: bool) -> None:
    """Refuse an output that cannot be written, or would replace the wave or its data."""
    if isinstance(wave, Result):
        require_no_input(path, data_behind(wave.settings))
    elif isinstance(wave, str | os.PathLike):
        require_apart_from_result(path, Path(wave))
    require_no_input(path, stack.sources)
    require_writable(path, overwrite=overwrite)


def _write(file: SlabFile, fields: np.ndarray, rows: Slabs, metres: np.ndarray) -> None:
    """Write the fields, of which each rank holds some rows, and their distances.

    A file takes whole planes of a stack from each rank, so those are first redistributed.
    """
    frame = rows.length, fields.shape[2]
    if metres.ndim == 0:
        file.set_attributes({"distance": float(metres)})
        file.write_rows("field", frame, rows.mine, fields[0])
        return
    planes = Slabs(rows.comm, len(fields))
    # `regroup` deals out the last axis, so the planes go there, in runs of one line each.
    lines = Slabs(rows.comm, len(fields) * frame[1], unit=frame[1])
    mine = regroup(fields.transpose(1, 0, 2).reshape(-1, lines.length), rows, lines)
    mine = mine.reshape(frame[0], len(planes.mine), frame[1]).transpose(1, 0, 2)
    file.write_table("distance", metres)
    file.write_rows("field", (len(fields), *frame), planes.mine, np.ascontiguousarray(mine))


def _distances(distance: Any) -> np.ndarray:
    """Parse the distances into metres: a 0-D array for one, or a 1-D array for a stack."""
    try:
        if isinstance(distance, str) and ".." in distance:
            return _range(distance)
        if isinstance(distance, str) and re.search(r"[^\W\d]\s*,", distance):  # After a unit.
            distance = distance.split(",")
        if isinstance(distance, str) or np.ndim(distance) == 0:
            return np.array(parse_length(distance, "10 mm"))
        if len(distance) == 0:
            raise ValueError("the list is empty. Give at least one")
        return np.array([parse_length(each, "10 mm") for each in distance])
    except ValueError as error:
        raise InputError(f"The distance: {error}.") from None


def _range(text: str) -> np.ndarray:
    """Return the distances, in metres, of a range like `-2mm..2mm:0.5mm`."""
    if (match := re.fullmatch(r"(.+)\.\.(.+):(.+)", text)) is None:
        raise ValueError(f"{text} has no step. Write a range like -2mm..2mm:0.5mm")
    first, last, step = (parse_length(each, "10 mm") for each in match.groups())
    if abs(last - first) >= MOST_PLANES * abs(step):
        raise ValueError(f"{text} has over {MOST_PLANES:,} planes. Give a longer step")
    steps = int(abs((last - first) / step) + 1e-9)  # Rounding must not drop the last plane.
    return first + np.copysign(step, last - first) * np.arange(steps + 1)


def _open(wave: Any) -> tuple[Stack, dict[str, Any], np.ndarray]:
    """Return a wave's field, the optics stored with it, and its beam's tilt."""
    if isinstance(wave, Result):
        if wave.rows != range(wave.shape[0]):
            raise InputError("This result holds only some of the rows. Name its file instead.")
        optics = _optics_of(wave.settings, wave.sample)
        return Stack.of(wave.field, "the result"), optics, _tilt_in(wave.arrays)
    if not isinstance(wave, str | os.PathLike):
        return Stack.of(wave, "the wave"), {}, np.zeros(2)
    with open_stored_file(Path(wave)) as file:
        group = result_group(file)
        optics = _optics_of(group.attrs["settings"], group.attrs.get("sample"))
        return open_field(wave), optics, _tilt_in(group)


def _tilt_in(tables: Mapping[str, Any]) -> np.ndarray:
    """Return a result's fitted tilt `(y, x)` of the beam in radians, zero if it has none."""
    names = "fitted/tilt_y", "fitted/tilt_x"
    return np.array([tables[name][()] if name in tables else 0.0 for name in names])


def _optics_of(settings: str, sample: float | None) -> dict[str, Any]:
    """Return the medium's keys from a result's problem file, with its sample as the pixel."""
    document = tomllib.loads(settings)
    if document["kind"] != "holography" or sample is None:
        raise InputError(f"This is a {document['kind']} result. Name one of a holography problem.")
    given = {k: v for k, v in document["optics"].items() if k in MediumKeys.model_fields}
    return given | {"pixel": format_length(sample)}


def _propagated(
    stack: Stack, spectrum: Spectrum, places: np.ndarray, comm: Communicator
) -> tuple[Slabs, np.ndarray]:
    """Propagate the wave, and return the split of the rows and this rank's `[plane, y, x]`.

    Each row of `places` is a plane's distance in metres, and its shift `(y, x)` in pixels.
    """
    stack.require_shape(stack.frame, {1}, "a wave")
    y, x = spectrum.axes
    # In bytes: three complex doubles a pixel for each further plane, with the copies that writing
    # takes, and below six for each sample of the padded grid.
    stacked = 48 * (len(places) - 1) * y.outputs * x.outputs
    what = f"Propagating {describe_shape(stack.frame)} pixels to {count(len(places), 'plane')}"
    require_memory(comm, 96 * y.period * x.period + stacked, what)
    warning = spectrum.medium.aliasing(abs(places[:, 0]).max(), round(min(y.period, x.period)))
    if warning and comm.is_root:
        warnings.warn(warning, stacklevel=3)
    pipeline = Pipeline(
        y, x, Planner(comm, choose_backend(comm, "auto"), DOUBLE, reproducible=True)
    )
    with comm.together():
        field = stack.read(0, pipeline.image_rows.mine).astype(complex, copy=False)
    stored = np.empty((len(pipeline.rows.mine), x.inputs), complex)
    spectrum.analyse(pipeline, field, stored)
    fields = np.empty((len(places), *field.shape), complex)
    for out, (distance, *shift) in zip(fields, places, strict=True):
        out[:] = spectrum.field(pipeline, stored, distance, shift)
    return pipeline.image_rows, fields
