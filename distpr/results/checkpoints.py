"""A run in progress, as an HDF5 file that any number of ranks can take up.

The run is stored as JSON, by the names of its classes and fields, and each of its vectors and
masks as a dataset. So those names are part of the format, as are those of a wavefront's unknowns.
"""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from distpr.errors import InputError
from distpr.parallel.communicator import Communicator
from distpr.parallel.slabs import as_slice
from distpr.parallel.space import SlabSpace, TailedSpace
from distpr.results.atomic import draft_of, remove_drafts
from distpr.results.milestones import store_milestones, stored_milestones
from distpr.results.result import open_stored_file
from distpr.results.slab_file import SlabFile, create_slab_file
from distpr.schema.fingerprint import Fingerprint, first_difference
from distpr.schema.problem import Migrating
from distpr.solvers.interfaces import State
from distpr.solvers.loop import Run
from distpr.solvers.milestones import Milestones
from distpr.wavefront.migrations.unknowns import (
    Sizes,
    sizes_of_version_2,
    stored_places,
    with_present_places,
)

CHECKPOINT_VERSION = 3
"""Version 2 added the model's choices and the milestones of `auto`, which are all that it holds
while there is no run yet. Version 3 names an instrument's unknowns."""


class OtherUnknowns(InputError):
    """A checkpoint's run has unknowns that the model cannot take up."""


def checkpoint_path(output: Path) -> Path:
    """Return where an output's checkpoint lies: a file for a solve, a folder for a study."""
    return output.with_name(f"{output.name}.checkpoint")


def discard_checkpoint(output: Path) -> None:
    """Remove an output's checkpoint, and the drafts that a killed job has left."""
    path = checkpoint_path(output)
    if path.is_dir():
        # Renamed first, so that a kill cannot leave half a checkpoint under the real name.
        path.rename(draft_of(path))
    else:
        path.unlink(missing_ok=True)
    remove_drafts(path)
    remove_drafts(output)


def require_same_work(path: Path, ours: Fingerprint, theirs: Fingerprint) -> None:
    """Refuse stored work at `path` whose fingerprint, `theirs`, differs from ours."""
    if key := first_difference(ours, theirs):
        raise InputError(
            f"{path} belongs to another problem: {key} differs. Resume with the same problem and "
            "settings, or choose another output, or pass --overwrite without --resume."
        )


def stored_fingerprint(path: Path) -> Fingerprint:
    """Read the fingerprint of the problem and the settings that a checkpoint belongs to."""
    with open_stored_file(path, CHECKPOINT_VERSION) as file:
        return json.loads(file.attrs.get("fingerprint", "{}"))


def write_run(
    path: Path,
    run: Run,
    space: SlabSpace,
    fingerprint: Fingerprint,
    milestones: Milestones | None = None,
) -> None:
    """Write a run as a checkpoint, which replaces any earlier one atomically. Collective."""
    vectors: list[np.ndarray] = []
    text = json.dumps(_encode(run, vectors))
    with _new_checkpoint(path, space.rows.comm, space, fingerprint) as file:
        file.write_table("run", text)
        for number, vector in enumerate(vectors):
            shape = space.rows.length, vector.shape[1]
            file.write_rows(f"vectors/{number}", shape, space.rows.mine, vector)
        if milestones is not None and milestones.reached:
            store_milestones(milestones, file)


def write_milestones(
    path: Path,
    milestones: Milestones,
    space: SlabSpace | None,
    comm: Communicator,
    fingerprint: Fingerprint,
) -> None:
    """Write the checkpoint of a run that is still on the way to its first guess. Collective.

    There is no `space` while the problem is being loaded.
    """
    with _new_checkpoint(path, comm, space, fingerprint) as file:
        store_milestones(milestones, file)


@contextmanager
def _new_checkpoint(
    path: Path, comm: Communicator, space: SlabSpace | None, fingerprint: Fingerprint
) -> Iterator[SlabFile]:
    with create_slab_file(path, comm, overwrite=True) as file:
        file.set_attributes(
            {"format_version": CHECKPOINT_VERSION, "fingerprint": json.dumps(fingerprint)}
        )
        if blocks := _blocks(space):
            file.set_attributes({"unknowns": json.dumps(blocks)})
        yield file


def _blocks(space: SlabSpace | None) -> Sizes:
    """Return the named unknowns in the tail of a space's vectors, if there are any."""
    return space.blocks if isinstance(space, TailedSpace) else {}


def _stored_blocks(file: h5py.File, present: Sizes) -> Sizes:
    """Return the named unknowns that a checkpoint has, where the model has the `present` ones."""
    if "unknowns" in file.attrs:
        return json.loads(file.attrs["unknowns"])
    return sizes_of_version_2(present) if present and file.attrs["format_version"] == 2 else present


def has_same_unknowns(path: Path, space: SlabSpace) -> bool:
    """Whether a checkpoint's unknowns are the space's, in the same order. Collective."""
    with space.rows.comm.together(), open_stored_file(path, CHECKPOINT_VERSION) as file:
        try:
            return list(_stored_blocks(file, _blocks(space)).items()) == [*_blocks(space).items()]
        except (KeyError, OSError, TypeError, ValueError) as error:
            raise _damaged(path) from error


def read_milestones(path: Path, comm: Communicator) -> tuple[Milestones, bool]:
    """Return a checkpoint's milestones, and whether it also holds a run. Collective."""
    with comm.together(), open_stored_file(path, CHECKPOINT_VERSION) as file:
        try:
            return stored_milestones(file, comm), "run" in file or "milestones" not in file
        except (KeyError, OSError, TypeError, ValueError) as error:
            raise _damaged(path) from error


def read_run(path: Path, space: SlabSpace) -> Run:
    """Read a checkpoint's run, with this rank's rows of its vectors. Collective.

    Named unknowns are put in the places that they have today.
    """
    with space.rows.comm.together(), open_stored_file(path, CHECKPOINT_VERSION) as file:
        try:
            run = _run_in(file, space)
        except (KeyError, OSError, TypeError, ValueError) as error:
            raise _damaged(path) from error
    if run is None:
        raise OtherUnknowns(
            f"{path} holds other unknowns than this release fits. Delete it to start afresh."
        )
    return run


def _run_in(file: h5py.File, space: SlabSpace) -> Run | None:
    """Return the file's run, or None if its unknowns cannot be found among the space's."""
    plain = json.loads(file["run"][()])
    if not (isinstance(space, TailedSpace) and space.blocks):
        is_alike = file["vectors/0"].shape == (space.rows.length, space.width)
        return _decode(plain, file, space, None) if is_alike else None
    stored = _stored_blocks(file, space.blocks)
    repeats = space.parameters // sum(space.blocks.values())
    places = stored_places(stored, space.blocks, repeats)
    tail = math.ceil(repeats * sum(stored.values()) / (2 * space.width))
    shape = space.rows.length - space.rows.tail + tail, space.width
    if places is None or file["vectors/0"].shape != shape:
        return None
    return with_present_places(_decode(plain, file, space, places), places)


def migrate_run(path: Path, model: Migrating, comm: Communicator) -> Run | None:
    """Convert a run of version 1 whose unknowns have changed; return None for any other.

    The new run has the stored field, and begins its recipe anew.
    """
    with comm.together(), open_stored_file(path, CHECKPOINT_VERSION) as file:
        is_old = file.attrs["format_version"] == 1
        try:
            run = json.loads(file["run"][()])["fields"]
            state = run["state"]["fields"]
            must_convert = is_old and model.has_changed
            stored = file[f"vectors/{state['x']['vector']}"][()] if must_convert else None
        except (KeyError, OSError, TypeError, ValueError) as error:
            raise _damaged(path) from error
    if stored is None:
        return None
    kept = {name: run[name] for name in ("errors", "approach", "evaluations", "ffts", "seconds")}
    return Run(State(model.from_version_1(stored), math.inf, state["error"]), **kept)


def _damaged(path: Path) -> InputError:
    return InputError(f"The checkpoint {path} is damaged. Delete it to start afresh.")


def _encode(value: Any, vectors: list[np.ndarray]) -> Any:
    """Return a value as JSON data. Its complex and boolean arrays are appended to `vectors`."""
    if is_dataclass(value):
        content = {
            each.name: _encode(getattr(value, each.name), vectors)
            for each in fields(value)
            if each.compare
        }
        if undeclared := vars(value).keys() - {each.name for each in fields(value)}:
            raise InputError(
                f"A checkpoint would lose `{min(undeclared)}` of {type(value).__name__}. Make "
                "that class a dataclass, and declare it as a field."
            )
        return {"class": _stored_name(type(value)), "fields": content}
    if isinstance(value, list):
        return [_encode(item, vectors) for item in value]
    if isinstance(value, np.ndarray) and value.dtype.kind in "cb":
        vectors.append(value)
        return {"vector": len(vectors) - 1}
    if isinstance(value, np.ndarray):
        return {"array": value.tolist()}
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any, file: h5py.File, space: SlabSpace, places: np.ndarray | None) -> Any:
    """Rebuild what `_encode` stored, reading this rank's rows of each vector from the file.

    `places` says where each unknown of the vectors' tail is stored, or has -1 for a new one.
    """
    match value:
        case {"class": name, "fields": content}:
            kind = {_stored_name(each): each for each in (Run, *_with_subclasses(State))}[name]
            return kind(
                **{key: _decode(item, file, space, places) for key, item in content.items()}
            )
        case {"vector": number} if places is not None and isinstance(space, TailedSpace):
            return _tailed_vector(file[f"vectors/{number}"], space, places)
        case {"vector": number}:
            stored = file[f"vectors/{number}"]
            shape = len(space.rows.mine), stored.shape[1]
            vector = np.empty(shape, bool) if stored.dtype == bool else space.new()
            for rows, place in space.rows.pieces(space.width):
                vector[place] = stored[as_slice(rows)]
            return vector
        case {"array": rows}:
            return np.array(rows)
        case list():
            return [_decode(item, file, space, places) for item in value]
        case float():
            return np.float64(value)  # As it was: a Python float raises when it divides by zero.
    return value


def _tailed_vector(stored: h5py.Dataset, space: TailedSpace, places: np.ndarray) -> np.ndarray:
    """Read this rank's rows of a vector's field, and the unknowns at `places` of its tail."""
    vector, first = space.new(), space.rows.mine.start
    body = space.body(vector)
    body[:] = stored[first : first + len(body)]
    tail = stored[space.rows.length - space.rows.tail :].ravel()
    space.set_tail(vector, np.where(places < 0, 0, tail.view(tail.real.dtype)[places]))
    return vector


def _stored_name(kind: type) -> str:
    """Return the name under which a class is stored. A user's own is marked "custom".

    It may have the name of one of distpr's, and its module another name next time.
    """
    return kind.__name__ if kind.__module__.startswith("distpr.") else f"custom {kind.__name__}"


def _with_subclasses(kind: type) -> list[type]:
    children: list[type] = kind.__subclasses__()
    return [kind, *(each for child in children for each in _with_subclasses(child))]
