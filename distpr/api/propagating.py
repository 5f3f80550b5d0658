"""`distpr.propagate`."""

from __future__ import annotations

import os
import tomllib
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from distpr.errors import InputError, describe_shape
from distpr.files.arrays import open_field
from distpr.files.atomic import require_writable
from distpr.files.results import Result, open_stored_file, result_group, whole_map
from distpr.files.slab_file import create_slab_file
from distpr.holography.keys import MediumKeys
from distpr.holography.spectrum import Spectrum
from distpr.optics.units import format_length, parse_length
from distpr.parallel.communicator import Communicator
from distpr.parallel.failure import job
from distpr.parallel.memory import require_memory
from distpr.precision import DOUBLE
from distpr.schema.stacks import Stack
from distpr.transform.backends import choose_backend
from distpr.transform.pipeline import Pipeline
from distpr.transform.planner import Planner

if TYPE_CHECKING:
    from mpi4py import MPI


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
    """A wave in another plane. Where the distance aliases the transfer function, it warns.

    Args:
        wave: a holography's `Result` or result file, which know their optics; or any field.
        distance: from the wave's own plane, like `"-2 mm"`.
        output: an HDF5 file, which gets the dataset `field`.
        gather: whether every rank gets the whole field, or only its even share of the rows.
        **optics: the keys of a holography's `[optics]`, but for `distance` and `shift`.

    The other arguments are those of `solve`.
    """
    with job(comm) as ranks:
        with ranks.together():
            stack, known = _open(wave)
            keys, metres = MediumKeys(**known | optics), _length(distance)
        if output is not None:
            ranks.on_root(lambda: require_writable(Path(output), overwrite=overwrite))
        rows, field = _propagated(stack, Spectrum.of(keys, stack.frame), metres, ranks)
        if output is not None:
            with create_slab_file(Path(output), ranks, overwrite=overwrite) as file:
                file.set_attributes({"distance": metres, "sample": keys.pixel})
                file.write_rows("field", stack.frame, rows, field)
        return whole_map(field, rows, stack.frame, ranks) if gather else field


def _length(distance: Any) -> float:
    try:
        return parse_length(distance, "10 mm")
    except ValueError as error:
        raise InputError(f"The distance: {error}.") from None


def _open(wave: Any) -> tuple[Stack, dict[str, Any]]:
    if isinstance(wave, Result):
        if wave.rows != range(wave.shape[0]):
            raise InputError("This result holds only some of the rows. Name its file instead.")
        return Stack.of(wave.field, "the result"), _optics_of(wave.settings, wave.sample)
    if not isinstance(wave, str | os.PathLike):
        return Stack.of(wave, "the wave"), {}
    with open_stored_file(Path(wave)) as file:
        attributes = result_group(file).attrs
        return open_field(wave), _optics_of(attributes["settings"], attributes.get("sample"))


def _optics_of(settings: str, sample: float | None) -> dict[str, Any]:
    document = tomllib.loads(settings)
    if document["kind"] != "holography" or sample is None:
        raise InputError(f"This is a {document['kind']} result. Name one of a holography problem.")
    given = {k: v for k, v in document["optics"].items() if k in MediumKeys.model_fields}
    return given | {"pixel": format_length(sample)}


def _propagated(
    stack: Stack, spectrum: Spectrum, distance: float, comm: Communicator
) -> tuple[range, np.ndarray]:
    stack.require_shape(stack.frame, {1}, "a wave")
    y, x = spectrum.axes
    require_memory(
        comm, 96 * y.period * x.period, f"Propagating {describe_shape(stack.frame)} pixels"
    )
    if (
        warning := spectrum.medium.aliasing(distance, round(min(y.period, x.period)))
    ) and comm.is_root:
        warnings.warn(warning, stacklevel=3)
    pipeline = Pipeline(
        y, x, Planner(comm, choose_backend(comm, "auto"), DOUBLE, reproducible=True)
    )
    with comm.together():
        field = stack.read(0, pipeline.image_rows.mine).astype(complex, copy=False)
    stored = np.empty((len(pipeline.rows.mine), x.inputs), complex)
    spectrum.analyse(pipeline, field, stored)
    return pipeline.image_rows.mine, spectrum.field(pipeline, stored, distance)
