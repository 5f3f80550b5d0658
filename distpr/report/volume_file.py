"""A result's maps as a VTK file, which ParaView opens."""

from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np

from distpr.parallel.slabs import as_slice, pieces
from distpr.results.result import result_group

NANOMETRES = 1e9


def write_vtk(file: h5py.File, path: Path) -> None:
    """Write the maps: a crystal's on its orthogonal grid in nanometres, others in pixels.

    This is VTK's legacy format, whose arrays follow a line of text, so they can be streamed.
    """
    group = result_group(file)
    maps: dict[str, tuple[str, Callable[..., np.ndarray]]]
    if "crystal" in group:
        spacing = NANOMETRES * float(group["crystal/voxel"][()])
        maps = {
            "amplitude": ("crystal/amplitude", np.asarray),
            "displacement_nm": ("crystal/displacement", lambda values: NANOMETRES * values),
            "strain": ("crystal/strain", np.asarray),
        }
    else:
        spacing = 1.0
        maps = {"amplitude": ("field", np.abs), "phase": ("phase", np.asarray)}
    shape = group[maps["amplitude"][0]].shape
    x, y, z = (*reversed(shape), 1)[:3]
    header = (
        "# vtk DataFile Version 3.0\ndistpr\nBINARY\nDATASET STRUCTURED_POINTS\n"
        f"DIMENSIONS {x} {y} {z}\nORIGIN 0 0 0\nSPACING {spacing} {spacing} {spacing}\n"
        f"POINT_DATA {x * y * z}"
    )
    with path.open("wb") as out:
        out.write(header.encode())
        for name, (dataset, convert) in maps.items():
            out.write(f"\nSCALARS {name} float 1\nLOOKUP_TABLE default\n".encode())
            for rows in pieces(range(shape[0]), x * y * z // shape[0]):
                values = np.nan_to_num(convert(group[dataset][as_slice(rows)]))
                out.write(values.astype(">f4").tobytes())
        out.write(b"\n")
