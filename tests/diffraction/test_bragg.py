"""A strained crystal in a skewed rocking scan, simulated by a sum over its cells."""

import numpy as np
import pytest
from launching import distpr_command, on_ranks, succeeded
from scipy.ndimage import center_of_mass, map_coordinates

import distpr
from distpr.diffraction.bragg import Geometry

EDGES = np.array([400e-9, 300e-9, 340e-9])
"""Along x, y and z."""
HESSIAN = 2500.0 * np.array([[1, 0.6, -0.5], [0.6, 0, 0], [-0.5, 0, 0]])
"""Of the displacement along q, per metre. Were it diagonal, the pattern would be a product of
three 1-D ones, which many objects share."""
CUBIC = 2.5e9
"""The displacement also has this times x³, per square metre. The twin reverses the quadratic part
and keeps this one, which therefore shows the strain's true sign."""
WAVELENGTH, PIXEL, DISTANCE, SIZE = 1.4e-10, 55e-6, 0.5, 32
DELTA, GAMMA, STEP = 30.0, 12.0, 0.013
OPTICS = {
    "wavelength": "0.14 nm",
    "pixel": "55 um",
    "distance": "0.5 m",
    "delta": DELTA,
    "gamma": GAMMA,
    "rocking_step": STEP,
}


def scattering_vectors():
    """In the crystal's frame, `[frame, row, column, xyz]`, with no small-angle approximation."""
    delta, gamma = np.radians([DELTA, GAMMA])
    arm = np.array([np.sin(delta) * np.cos(gamma), np.sin(gamma), np.cos(delta) * np.cos(gamma)])
    right = np.array([-np.cos(delta), 0, np.sin(delta)])
    down = np.cross(arm, right)
    frame, row, column = np.indices((SIZE,) * 3)[..., None] - SIZE // 2
    ray = DISTANCE * arm + PIXEL * (row * down + column * right)
    q = 2 * np.pi / WAVELENGTH * (ray / np.linalg.norm(ray, axis=-1, keepdims=True) - [0, 0, 1])
    (x, y, z), angle = np.moveaxis(q, -1, 0), np.radians(STEP * frame[..., 0])
    cos, sin = np.cos(angle), np.sin(angle)
    return np.stack([cos * x - sin * z, y, sin * x + cos * z], axis=-1)


def cubic(x):
    """That part of the displacement, without its mean slope over the crystal."""
    return CUBIC * x * (x**2 - EDGES[0] ** 2 / 4)


def pattern():
    """The crystal is a sum of slices across x, and the transform of each is a product of sincs."""
    q = scattering_vectors()
    peak = q[(SIZE // 2,) * 3]
    offsets, length, field = q - peak, np.linalg.norm(peak), 0
    for x in ((np.arange(60) + 0.5) / 60 - 0.5) * EDGES[0]:
        rates = offsets[..., 1:] + length * HESSIAN[0, 1:] * x
        phase = offsets[..., 0] * x + length * (HESSIAN[0, 0] * x**2 / 2 + cubic(x))
        field += np.exp(-1j * phase) * np.sinc(rates * EDGES[1:] / (2 * np.pi)).prod(axis=-1)
    intensity = abs(field) ** 2
    return np.random.default_rng(0).poisson(1e8 * intensity / intensity.sum()), peak


def solve_crystal(comm, output, planes):
    return distpr.solve(distpr.Diffraction(pattern()[0], planes=planes, **OPTICS), output=output)


def measure(arrays):
    """The edges at half height, and the relative misses of the strain and the displacement."""
    amplitude, voxel = arrays["crystal/amplitude"], float(arrays["crystal/voxel"])
    middle, along = np.array(center_of_mass(amplitude**2)), np.arange(-30, 30, 0.02)
    level, edges = np.median(amplitude[amplitude > amplitude.max() / 2]), []
    for unit in np.eye(3)[::-1]:
        profile = map_coordinates(amplitude, middle[:, None] + unit[:, None] * along, order=1)
        edges.append(0.02 * voxel * np.sum(profile > level / 2))
    places = (np.moveaxis(np.indices(amplitude.shape), 0, -1) - middle)[..., ::-1] * voxel
    core = np.all(abs(places) < 0.38 * EDGES, axis=-1)
    q, slopes = arrays["crystal/q"], places[core] @ HESSIAN
    x, along_q = places[core][:, 0], q / np.linalg.norm(q)

    def misses(twin):
        truths = {
            "strain": twin * slopes @ along_q + 3 * CUBIC * x**2 * along_q[0],
            "displacement": twin * (slopes * places[core]).sum(axis=1) / 2 + cubic(x),
        }
        strain, displacement = (arrays[f"crystal/{k}"][core] - v for k, v in truths.items())
        # The mean lattice depends on how the blurred edges are weighed, and adds a ramp.
        displacement -= np.polyval(np.polyfit(x, displacement, 1), x)
        return [
            strain.std() / truths["strain"].std(),
            displacement.std() / truths["displacement"].std(),
        ]

    # The twin is the crystal turned through its centre, with the displacement -u(-r).
    return np.array(edges), min(misses(1), misses(-1), key=max)


@pytest.mark.slow
@pytest.mark.parametrize("ranks, planes", [(2, None), (1, list(range(SIZE))[:0:-1])])
def test_a_crystal_comes_back_with_its_edges_and_its_strain(ranks, planes, tmp_path):
    result = on_ranks(ranks, solve_crystal, tmp_path / "r.h5", planes)[0]
    peak, (edges, misses) = pattern()[1], measure(result.arrays)
    np.testing.assert_allclose(result.arrays["crystal/q"], peak)
    np.testing.assert_allclose(edges, EDGES, rtol=0.03)
    assert max(misses) < 0.1
    negated = {name: -result.arrays[name] for name in ("crystal/strain", "crystal/displacement")}
    assert max(measure({**result.arrays, **negated})[1]) > 0.2  # No twin has the other sign.

    distpr.draw(tmp_path / "r.h5", tmp_path / "r.png")
    distpr.export(tmp_path / "r.h5", tmp_path / "r.vtk")
    header, _, rest = (tmp_path / "r.vtk").read_bytes().partition(b"LOOKUP_TABLE default\n")
    amplitude = result.arrays["crystal/amplitude"]
    assert "DIMENSIONS {2} {1} {0}".format(*amplitude.shape).encode() in header
    assert np.array_equal(np.frombuffer(rest, ">f4", amplitude.size), amplitude.ravel())


@pytest.mark.parametrize("frames", [np.s_[:], np.s_[::2], np.s_[::-1], np.s_[28:3:-3], np.s_[9:25]])
@pytest.mark.parametrize("keys", [{}, {"bin": [2, 1, 3]}, {"crop": [6, 20, 24], "bin": 2}])
def test_the_grid_is_reciprocal_to_the_frames_and_pixels_in_use(frames, keys):
    planes = list(range(SIZE))[frames]
    problem = distpr.Diffraction(np.ones((SIZE,) * 3), planes=planes, **OPTICS | keys)
    q = scattering_vectors()[frames]
    moves = np.array([np.gradient(q, axis=axis)[len(q) // 2, 16, 16] for axis in range(3)])
    spans = moves * np.multiply(problem.shape, problem.bins)[:, None]
    turns = Geometry.of(problem).steps @ spans.T / (2 * np.pi)
    np.testing.assert_allclose(turns, np.eye(3), atol=2e-3)


def test_uneven_planes_without_a_geometry_get_a_note():
    result = distpr.solve(distpr.Diffraction(pattern()[0], planes=[14, 15, 17, 18]), method="er:1")
    assert "must be evenly spaced" in " ".join(result.notes)


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"rocking_step": None}, "rocking_step is missing"),
        ({"planes": [0, 1, 3]}, "evenly spaced.*images.mask"),
        ({"planes": [1, 1]}, "evenly spaced"),
        ({"delta": 0, "gamma": 0}, "detector's angles"),
        ({"detector_axes": ["x", "-x"]}, "one of y and x"),
        ({"rocking_axis": "up"}, "there is no 'up'"),
        ({"gamma": 0, "rocking_axis": "x"}, "does not move"),
    ],
)
def test_a_geometry_that_cannot_work_is_refused(keys, message):
    with pytest.raises(distpr.InputError, match=message):
        distpr.solve(distpr.Diffraction(np.ones((4, 4, 4)), **OPTICS | keys))


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2])
def test_the_measured_crystal(ranks, data, tmp_path):
    problem, output = data / "bragg-crystal/problem.toml", tmp_path / "study.h5"
    succeeded(distpr_command(ranks, "trials", problem, "--starts", 2, "-o", output))
    study = distpr.read_study(output)
    assert study.best.error <= 0.16 and study.agreement["correlation"][1] >= 0.95
    assert study.best.arrays["support"].mean() < 0.01
