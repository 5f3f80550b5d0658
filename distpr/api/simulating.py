"""`distpr.simulate`: the files of a simulated scene."""

from __future__ import annotations

import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distpr.errors import InputError, suggest
from distpr.parallel.failure import job
from distpr.parallel.memory import require_memory
from distpr.precision import DOUBLE
from distpr.results.atomic import atomically, require_writable
from distpr.results.slab_file import SlabFile, create_slab_file
from distpr.schema.request import require_one_job
from distpr.simulations import SCENES
from distpr.simulations.noises import NOISES
from distpr.simulations.scene import SplitPlanes
from distpr.transform.backends import choose_backend
from distpr.transform.planner import Planner

if TYPE_CHECKING:
    from mpi4py import MPI

FILES = ("images.h5", "flat.h5", "pupil.h5", "support.h5", "truth.h5", "problem.toml")
"""Every file that a scene may write."""
SMALLEST_SIZE = 16
"""The narrowest grid, in pixels. Below it a pupil or an object would be only a few samples wide."""


def simulate(
    scene: str,
    folder: str | os.PathLike[str],
    *,
    size: int | None = None,
    noise: str = "none",
    snr: float = 40.0,
    seed: int = 0,
    overwrite: bool = False,
    comm: MPI.Intracomm | None = None,
) -> Path:
    """Write a simulated scene's problem file, arrays and truth into a folder.

    Under MPI, every rank of `comm` makes the same call.

    Args:
        scene: the scene's name, such as `"seven-segment"`. The manual's page on scenes lists them.
        folder: where the files go.
        size: the grid's width in pixels; by default the scene's own.
        noise: `"none"`, `"gaussian"`, `"filtered-gaussian"` or `"poisson"`.
        snr: the signal-to-noise ratio in decibels, `20 log10(|images| / |noise|)`.
        seed: the seed of the noise.
        overwrite: whether existing files may be replaced.
        comm: an mpi4py communicator; by default, all the ranks that were launched.

    Returns:
        The path of the problem file.
    """
    folder = Path(folder)
    with job(comm) as ranks:
        require_one_job(ranks, scene=scene, size=size, noise=noise, snr=snr, seed=seed)
        for what, name, table in (("scene", scene, SCENES), ("noise", noise, NOISES)):
            if name not in table:
                raise InputError(f"There is no {what} '{name}'. {suggest(name, table)}")
        chosen = SCENES[scene]
        size = chosen.size if size is None else size
        if size < SMALLEST_SIZE or seed < 0 or not -30 <= snr <= 150:
            raise InputError(
                f"Use a size of {SMALLEST_SIZE} or more, a seed of 0 or more, and an SNR between "
                f"-30 and 150 dB, not {size}, {seed} and {snr}."
            )
        # Filtering the noise takes copies of the images, and a transform of the whole grid.
        reals = chosen.reals(size) * (3 if noise == "filtered-gaussian" else 1)
        require_memory(ranks, 8 * reals, f"Simulating {scene} at a size of {size}")
        for name in FILES:
            ranks.on_root(partial(require_writable, folder / name, overwrite=overwrite))

        planner = Planner(ranks, choose_backend(ranks, "pyfftw"), DOUBLE, reproducible=True)
        exposure = chosen.expose(size, planner)
        document = dict(exposure.document)
        noise_keys = NOISES[noise](exposure, snr, seed)
        document["images"] = {"path": "images.h5", **document.get("images", {}), **noise_keys}
        for name, arrays in ({"images.h5": {"images": exposure.images}} | exposure.arrays).items():
            with create_slab_file(folder / name, ranks, overwrite=overwrite) as file:
                for dataset, split in arrays.items():
                    _write_planes(file, dataset, split)
        ranks.on_root(lambda: _write_problem(folder, chosen.description, document, overwrite))
    return folder / "problem.toml"


def _write_planes(file: SlabFile, name: str, split: SplitPlanes) -> None:
    """Write distributed planes as one dataset. A lone plane gets no axis of planes."""
    mine, planes = split.rows.mine, len(split.planes)
    rows = range(split.first + mine.start, split.first + mine.stop)
    if planes == 1:
        file.write_rows(name, split.shape, rows, split.planes[0])
        return
    for number in range(planes):
        file.write_rows(name, (planes, *split.shape), rows, split.planes[number], number)


def _write_problem(folder: Path, description: str, keys: dict[str, Any], overwrite: bool) -> None:
    import tomli_w

    with atomically(folder / "problem.toml", overwrite=overwrite) as draft:
        draft.write_text(f"# Simulated: {description}.\n{tomli_w.dumps(keys)}")
