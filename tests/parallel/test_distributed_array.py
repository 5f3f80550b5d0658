"""mpi4py-fft's `DistArray` as an input and as an output."""

import numpy as np
import pytest
from exchange_cases import needs_mpi4py_fft
from launching import on_ranks
from patterns import Sample
from reference import disc_case

import distpr
from distpr.schema.stacks import Stack

pytestmark = needs_mpi4py_fft


def spread(whole, grid):
    """Split along the axes at which `grid` is 0."""
    from mpi4py_fft import DistArray

    array = DistArray(whole.shape, subcomm=grid, dtype=whole.dtype)
    array[...] = whole[array.local_slice()]
    return array


def solve_from_and_into_distarrays(comm):
    case, sample = disc_case((37, 50), waves=(0, -1, 1, 2)), Sample((9, 12, 11))
    settings = {"iterations": 5, "tolerance": 0, "method": "lbfgs"}
    pairs = [
        (
            case.problem(),
            distpr.Wavefront(
                spread(case.images, [0, 1, 0]),
                aperture=spread(case.aperture.astype(np.float32), [1, 0]),
                diversity=spread(case.diversity, [1, 0, 1]),
            ),
        ),
        (
            distpr.Diffraction(sample.modulus**2, support=sample.support),
            distpr.Diffraction(
                spread(sample.modulus**2, [0, 0, 1]),
                support=spread(sample.support * 1.0, [0, 1, 1]),
            ),
        ),
    ]
    gaps = []
    for whole, distributed in pairs:
        expected = distpr.solve(whole, **settings)
        result = distpr.solve(distributed, gather=False, **settings)
        for field in (result.distributed(), expected.distributed()):
            assert field.global_shape == expected.shape
            assert len(field) <= -(-expected.shape[0] // comm.size)
            gaps.append(abs(field.v - expected.field[field.local_slice()]).max())
        again = distpr.solve(whole, start=result.distributed(), iterations=0, method="lbfgs")
        gaps.append(abs(again.error - expected.error))
    with pytest.raises(distpr.InputError, match="no map 'opd'"):
        result.distributed("opd")
    if comm.size > 1:
        from mpi4py import MPI

        with pytest.raises(distpr.InputError, match="ranks that do not take part"):
            distpr.solve(pairs[0][1], comm=MPI.COMM_SELF)
    return max(gaps)


@pytest.mark.parametrize("ranks", [1, 3, 4])
def test_distarrays_give_and_receive_the_answer_of_whole_arrays(ranks):
    assert max(on_ranks(ranks, solve_from_and_into_distarrays)) < 1e-10


def read_views(comm):
    """Whether each view reads as the same view of the whole array does."""

    def read(array):
        stack = Stack.of(array, "images")
        with stack.remote.exposed(comm):
            planes = [stack.read(plane, range(stack.frame[0])) for plane in range(len(stack))]
            comm.barrier()
        return np.squeeze(planes)

    views = [np.transpose, lambda a: a.swapaxes(-1, -2), lambda a: 2 * a.T, lambda a: a.copy("F")]
    shapes = [(7, 10), (4 * comm.size, 4), (comm.size, 5), (3, 6, 5)]
    matches = []
    for shape in shapes:
        whole = np.arange(np.prod(shape), dtype=float).reshape(shape)
        array = spread(whole, [0] + [1] * (len(shape) - 1))
        matches += [np.array_equal(read(view(array)), np.squeeze(view(whole))) for view in views]
    with pytest.raises(distpr.InputError, match="rearranged DistArray"):
        read(spread(np.ones((6, 8)), [0, 1]).reshape(-1, 2))
    return matches


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_a_transposed_view_reads_as_the_transposed_array(ranks):
    assert np.all(on_ranks(ranks, read_views))
