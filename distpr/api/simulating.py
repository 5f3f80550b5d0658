"""`distpr.simulate`."""

from __future__ import annotations

import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from distpr.errors import InputError, suggest
from distpr.files.atomic import atomically, require_writable
from distpr.files.slab_file import create_slab_file
from distpr.parallel.communicator import Communicator
from distpr.parallel.failure import job
from distpr.parallel.memory import require_memory
from distpr.precision import DOUBLE
from distpr.scenes import SCENES
from distpr.scenes.camera import Camera
from distpr.scenes.noises import NOISES
from distpr.transform.backends import choose_backend
from distpr.transform.planner import Planner

if TYPE_CHECKING:
    from mpi4py import MPI

FILES = ("images.h5", "pupil.h5", "truth.h5", "problem.toml")
SMALLEST_SIZE = 16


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
    """Write a scene's problem file, arrays and truth into a folder. Returns the problem file.

    Args:
        scene: the name of one; docs/scenes.md lists them.
        folder: where the files go.
        size: the grid's width in pixels; by default the scene's own.
        noise: the kind of noise.
        snr: its signal-to-noise ratio in decibels, `20 log10(|images| / |noise|)`.
        seed: of the noise.
        overwrite: whether existing files may be replaced.
        comm: as for `solve`.
    """
    folder = Path(folder)
    with job(comm) as ranks:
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
        arrays = 11 + len(chosen.defocus) * (1 if noise == "none" else 3)
        require_memory(ranks, 8 * arrays * size**2, f"Simulating {size} x {size} pixels")
        for name in FILES:
            ranks.on_root(partial(require_writable, folder / name, overwrite=overwrite))

        planner = Planner(ranks, choose_backend(ranks, "pyfftw"), DOUBLE, reproducible=True)
        camera = Camera(chosen, size, planner)
        images = [camera.image(waves) for waves in chosen.defocus]
        noise_keys = NOISES[noise](camera, images, snr, seed)
        _write_arrays(folder, camera, images, ranks, overwrite=overwrite)
        ranks.on_root(lambda: _write_problem(folder, chosen.description, noise_keys, overwrite))
    return folder / "problem.toml"


def _write_arrays(
    folder: Path, camera: Camera, images: list[np.ndarray], comm: Communicator, *, overwrite: bool
) -> None:
    rows, frame = camera.rows.mine, (camera.size, camera.size)
    stack = (len(images), *frame)
    with create_slab_file(folder / "images.h5", comm, overwrite=overwrite) as file:
        for plane, image in enumerate(images):
            file.write_rows("images", stack, rows, image, plane)
    with create_slab_file(folder / "pupil.h5", comm, overwrite=overwrite) as file:
        file.write_rows("aperture", frame, rows, camera.aperture)
        for plane, waves in enumerate(camera.scene.defocus):
            file.write_rows("diversity", stack, rows, camera.diversity(waves, rows), plane)
    with create_slab_file(folder / "truth.h5", comm, overwrite=overwrite) as file:
        file.write_rows("field", frame, rows, camera.field)
        file.write_rows("phase", frame, rows, camera.phase)


def _write_problem(
    folder: Path, description: str, noise: dict[str, float], overwrite: bool
) -> None:
    import tomli_w

    document = {
        "kind": "wavefront",
        "images": {"path": "images.h5", **noise},
        "optics": {"diversity": "pupil.h5:/diversity"},
        "pupil": {"aperture": "pupil.h5:/aperture"},
    }
    with atomically(folder / "problem.toml", overwrite=overwrite) as draft:
        draft.write_text(f"# Simulated: {description}.\n{tomli_w.dumps(document)}")
