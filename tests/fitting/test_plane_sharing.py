"""Whole planes on teams of ranks, and several planes in one message, against one rank's slabs."""

from unittest.mock import patch

import numpy as np
import pytest
from launching import on_ranks, slow
from reference import complex_noise, disc_case, solver_for

import distpr
from distpr.parallel.communicator import Communicator
from distpr.parallel.messages import Messages
from distpr.transform.plane_teams import Workload


def stack(planes):
    case = disc_case((37, 50), waves=np.linspace(-1, 1, planes))
    return case.problem(mask=complex_noise(0, case.images.shape).real > 2, gain=50, read_noise=0.1)


def solve_all(comm, teams, count):
    images = abs(1 + 0.1 * complex_noise(1, (5, 24, 30))) ** 2
    optics = {
        "wavelength": "500 nm",
        "pixel": "2 um",
        "distance": {"start": "1 mm", "step": "1 mm"},
    }
    cases = [
        (stack(5), {"method": "averaged"}),
        (stack(5), {"method": "lbfgs", "misfit": "poisson", "plane_weights": [1, 2, 3, 4, 5]}),
        (distpr.Holography(images, binning=2, **optics), {"method": "fista"}),
        (distpr.Holography(images, **optics), {"method": "steepest", "fit": ["distance"]}),
    ][:count]
    with patch.object(Workload, "teams", return_value=teams):
        return [distpr.solve(p, comm=comm.mpi, iterations=4, tolerance=0, **s) for p, s in cases]


@pytest.mark.parametrize(
    "ranks, teams, count", [(2, 2, 3), slow(2, 2, 4), (3, 3, 3), (4, 2, 3), (3, 1, 3)]
)
def test_any_teams_give_the_answer_of_one_rank(ranks, teams, count):
    """The fourth case moves the planes, whose copies in the teams must follow."""
    pairs = zip(
        on_ranks(ranks, solve_all, teams, count)[-1],
        solve_all(Communicator(), 1, count),
        strict=True,
    )
    for number, (shared, alone) in enumerate(pairs):
        tolerance = 1e-6 if number == 3 else 1e-9  # A fit of the distances comes first.
        assert abs(shared.field - alone.field).max() < tolerance * abs(alone.field).max()
        assert shared.history == pytest.approx(alone.history, rel=tolerance)
        assert shared.ffts == alone.ffts


def traffic_of_an_evaluation(comm, planes, settings):
    solver, sizes = (
        solver_for(stack(planes), comm, method="lbfgs", exchange="packed", **settings),
        [],
    )
    x, gradient = solver.begin().state.x, solver.task.space.new()
    solver.task.objective.evaluate(x, gradient)
    send = Messages.send
    with patch.object(Messages, "send", lambda *a: (sizes.append(a[1].nbytes), send(*a))):
        solver.task.objective.evaluate(x, gradient)
    workload = solver.model.pipeline.workload(planes)
    return len(sizes), sum(sizes), workload.traffic(comm.size, workload.teams(comm.size)).size


@pytest.mark.parametrize("ranks", [2])
def test_many_planes_travel_once_and_a_few_small_ones_share_their_messages(ranks):
    messages, sent, foretold = on_ranks(ranks, traffic_of_an_evaluation, 8, {})[0]
    assert messages == 2 and sent == pytest.approx(foretold, rel=0.1)
    in_slabs = on_ranks(ranks, traffic_of_an_evaluation, 8, {"reproducible": True})[0]
    assert in_slabs[0] == 2 and in_slabs[1] > 8 * sent


def test_teams_are_formed_only_where_they_save_much():
    def teams(planes, ranks):
        return Workload(planes, 4e6, 8e6, 8e6).teams(ranks)

    assert [teams(3, 2), teams(1, 8), teams(16, 2)] == [1, 1, 2] and teams(16, 64) > 1
