"""The milestones of `auto` within a checkpoint: JSON, with a dataset for each array."""

import json
from itertools import count
from typing import Any

import h5py
import numpy as np

from distpr.parallel.communicator import Communicator
from distpr.parallel.slabs import Slabs, as_slice
from distpr.results.slab_file import SlabFile
from distpr.solvers.milestones import Milestones, Slab


def store_milestones(milestones: Milestones, file: SlabFile) -> None:
    """Write the milestones into a checkpoint. Collective."""
    names = (f"milestones/{number}" for number in count())

    def encode(value: Any) -> Any:
        if isinstance(value, Slab):
            shape, rows = (value.length, value.values.shape[1]), Slabs(file.comm, value.length).mine
            file.write_rows(name := next(names), shape, rows, value.values)
            return {"slab": name}
        if isinstance(value, np.ndarray):
            file.write_table(name := next(names), value)
            return {"array": name}
        if isinstance(value, list | tuple):
            return [encode(item) for item in value]
        return value.item() if isinstance(value, np.generic) else value

    notes = encode([milestones.reached, milestones.ffts, milestones.seconds])
    file.write_table("milestones/notes", json.dumps(notes))


def stored_milestones(file: h5py.File, comm: Communicator) -> Milestones:
    """Read a checkpoint's milestones, with this rank's rows of each distributed array."""

    def decode(value: Any) -> Any:
        match value:
            case {"slab": name}:
                length = len(file[name])
                return Slab(file[name][as_slice(Slabs(comm, length).mine)], length)
            case {"array": name}:
                return file[name][()]
            case list():
                return [decode(item) for item in value]
        return value

    if "milestones" not in file:
        return Milestones()
    return Milestones(*decode(json.loads(file["milestones/notes"][()])))
