"""A crystal in the laboratory's frame, from the skewed grid of a rocking scan.

The frame has z along the beam, y upward, and x to the left as seen from the source. Vectors here
are `(x, y, z)`, and arrays `[z, y, x]`.
"""

from dataclasses import dataclass

import numpy as np

from distpr.diffraction.keys import DIRECTIONS, DiffractionKeys
from distpr.diffraction.search.starts import bulk_level
from distpr.errors import InputError
from distpr.optics.units import format_length

MOST_VOXELS = 128**3
"""About the most in the orthogonal grid. A larger crystal gets coarser voxels, to bound memory."""
MARGIN = 2
"""Empty voxels about the crystal."""


@dataclass(frozen=True)
class Geometry:
    """Where a scan lies in reciprocal space.

    Attributes:
        q: the scattering vector at the pattern's centre, in radians per metre.
        steps: as rows, the step in metres that each index of the object's grid stands for.
    """

    q: np.ndarray
    steps: np.ndarray

    @classmethod
    def of(cls, keys: DiffractionKeys) -> "Geometry":
        """Work out the geometry from the detector's angles and the rocking step."""
        from scipy.spatial.transform import Rotation

        assert keys.wavelength and keys.pixel and keys.distance and keys.rocking_step
        arm = Rotation.from_euler("YX", [keys.delta or 0, -(keys.gamma or 0)], degrees=True)
        wavenumber, beam = 2 * np.pi / keys.wavelength, np.array([0.0, 0.0, 1.0])
        q = wavenumber * (arm.apply(beam) - beam)
        # As the crystal turns one way, the detector moves the other way through its spectrum.
        turn = np.radians(keys.rocking_step * keys.frame_step)
        frame = -turn * np.cross(DIRECTIONS[keys.rocking_axis], q)
        pixels = arm.apply([DIRECTIONS[each] for each in keys.detector_axes])
        moves = np.vstack([frame, wavenumber * keys.pixel / keys.distance * pixels])
        spans = moves * (np.array(keys.shape) * keys.bins)[:, None]
        is_coplanar = abs(np.linalg.det(spans)) <= 1e-3 * np.prod(np.linalg.norm(spans, axis=1))
        if is_coplanar:
            raise InputError(
                "This rocking scan does not move the detector's plane through the peak. Check "
                "optics.rocking_axis against optics.delta and optics.gamma."
            )
        return cls(q, 2 * np.pi * np.linalg.inv(spans).T)


def crystal_tables(
    field: np.ndarray, phase: np.ndarray, geometry: Geometry
) -> dict[str, np.ndarray]:
    """Return the crystal's amplitude, displacement (metres) and strain on a grid of cubes.

    `field` is the object within a box about it, and `phase` its unwrapped phase in radians.

    The phase is `-q . u`. Its mean slope only says where the pattern's centre was taken, so it is
    removed: displacement and strain are along `q`, and relative to the mean lattice.
    """
    from scipy.ndimage import distance_transform_edt, map_coordinates

    field, phase = np.pad(field, MARGIN), np.pad(phase, MARGIN)
    amplitude, inside = abs(field), field != 0
    turns = np.array([_phase_turn(field, axis) for axis in range(3)])
    slopes, mean_slope = np.angle(turns), np.angle(turns.sum(axis=(1, 2, 3)))
    weights = amplitude**2 / np.sum(amplitude**2)
    phase = phase - np.tensordot(mean_slope, np.indices(field.shape), 1)
    length, to_indices = np.linalg.norm(geometry.q), np.linalg.inv(geometry.steps)
    along_q = geometry.q / length @ to_indices
    strain = -(np.tensordot(along_q, slopes, 1) - along_q @ mean_slope) / length
    displacement = -(phase - np.sum(phase * weights)) / length

    places = np.argwhere(inside) @ geometry.steps
    extent, finest = np.ptp(places, axis=0), np.linalg.norm(geometry.steps, axis=1).min()
    same_volume = np.cbrt(abs(np.linalg.det(geometry.steps)))
    voxel = max(min(finest, same_volume), np.cbrt(np.prod(extent) / MOST_VOXELS))
    counts = np.ceil(extent / voxel).astype(int) + 1 + 2 * MARGIN
    cubes = places.min(axis=0) + voxel * (np.indices(counts[::-1])[::-1].T - MARGIN)
    indices = (cubes @ to_indices).T
    # Outside the support each map takes its nearest value, so that the edge is not drawn to zero.
    nearest = tuple(distance_transform_edt(~inside, return_distances=False, return_indices=True))
    is_inside = map_coordinates(inside.astype(float), indices, order=1) >= 0.5

    def within(values: np.ndarray) -> np.ndarray:
        resampled = map_coordinates(values[nearest], indices, order=1, mode="nearest")
        return np.where(is_inside, resampled, np.nan).astype(np.float32)

    resampled = np.maximum(map_coordinates(amplitude, indices, order=3), 0)
    return {
        "crystal/amplitude": resampled.astype(np.float32),
        "crystal/displacement": within(displacement),
        "crystal/strain": within(strain),
        "crystal/voxel": np.array(voxel),
        "crystal/q": geometry.q,
    }


def describe_crystal(tables: dict[str, np.ndarray]) -> str:
    """Describe the crystal's size and strain, where its amplitude is over half the bulk's."""
    amplitude, voxel = tables["crystal/amplitude"], float(tables["crystal/voxel"])
    level = bulk_level(amplitude) / 2

    def span(across: tuple[int, int]) -> str:
        profile = amplitude.max(axis=across)
        places = np.arange(0, len(profile), 0.02)  # In voxels, to place the edge between two.
        lit = places[np.interp(places, np.arange(len(profile)), profile) >= level]
        return format_length(voxel * np.ptp(lit), 3)

    strain = np.sqrt(np.mean(np.nan_to_num(tables["crystal/strain"][amplitude >= level]) ** 2))
    return (
        f"The crystal spans {span((0, 1))} along x, {span((0, 2))} along y and {span((1, 2))} "
        f"along z, in voxels of {format_length(voxel, 3)}. Its strain along q is {strain:.2g} RMS."
    )


def _phase_turn(field: np.ndarray, axis: int) -> np.ndarray:
    """Return a complex map whose angle is the phase's slope along an axis, in radians per index.

    It comes from products with both neighbours, so it needs no unwrapping.
    """
    onward = np.roll(field, -1, axis) * field.conj()
    return onward + np.roll(onward, 1, axis)
