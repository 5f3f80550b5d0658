"""Ranks that share memory keep in step, however any one of them is held up."""

import random
import sys
import time
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
import pytest
from launching import on_ranks
from optical_bench import Bench
from patterns import Sample, forward
from reference import complex_noise, disc_case

import distpr

RUNS = 100
"""On each count of ranks."""
SHARES = 3


def patterns():
    """Every set of diffraction, in 2-D and 3-D, each with a method."""
    flat, volume = Sample((21, 26)), Sample((9, 12, 11))
    real, positive = Sample((22, 27), "real"), Sample((24, 26), "nonnegative")

    def maps(sample):
        phase = np.angle(forward(sample.truth))
        phase[..., ::3] = np.nan
        return {"spread": 0.05 * sample.modulus, "phase": phase}

    own = {"object_projection": lambda x, where: x.conj(), "fourier_projection": lambda z, at: z}
    return [
        (flat.problem(), "hio"),
        (flat.problem(**maps(flat)), "raar"),
        (flat.problem(modulus="at-most"), "dykstra"),
        (flat.problem(modulus="free", phase=maps(flat)["phase"]), "er"),
        (flat.problem(**own), "dm"),
        (flat.problem(pixel_weights=1 + flat.modulus), "lbfgs"),
        (flat.problem(support=None, shrinkwrap={"every": 2}), "hio"),
        (flat.problem(coherence="partial"), "raar"),
        (real.problem(), "er"),
        (real.problem(**maps(real)), "hio"),
        (positive.problem(), "hpr"),
        (volume.problem(**maps(volume)), "raar"),
        (Sample((9, 12, 11), "real").problem(), "hio"),
    ]


def cases():
    holograms = abs(1 + 0.1 * complex_noise(1, (2, 21, 30))) ** 2
    optics = {"wavelength": "500 nm", "pixel": "2 um", "distance": ["1 mm", "2 mm"]}
    bench = Bench()
    return [
        *patterns() * 2,  # They cost least.
        (disc_case((38, 30)).problem(), "lbfgs"),
        (disc_case((38, 30)).problem(), "sequential"),
        (disc_case((38, 30)).problem(), "newton"),
        (bench.problem(1e5 * bench.light(24, (1.3, -2.1))), "lbfgs"),
        (distpr.Holography(holograms, binning=3, **optics), "averaged"),
        (distpr.Holography(holograms, prior="total-variation", **optics), "fista"),
        (distpr.Holography(holograms, **optics), "dr"),
    ]


@contextmanager
def held_up(rank, ranks, seed):
    """Let one rank, chosen by the seed, pause at seeded calls within the transforms."""
    chance, pauses = random.Random(seed), []

    def at_each_call(frame, event, argument):
        is_place = event == "call" and "transform" in frame.f_code.co_filename
        if is_place and chance.random() < 0.15 / (1 + len(pauses) / 30):  # Rarer in a long solve.
            pauses.append(time.sleep(0.001))

    if chance.randrange(ranks) == rank:
        sys.setprofile(at_each_call)
    try:
        yield
    finally:
        sys.setprofile(None)


@patch("distpr.transform.exchange.LEAST_SHARED_BYTES", 0)
def runs_that_differ(comm, share):
    """The seeds at which shared memory does not give the bits of `packed`."""

    def bits(case, exchange):
        problem, method = case
        settings = {"iterations": 3, "tolerance": 0, "reproducible": True, "seed": 1}
        result = distpr.solve(problem, method=method, exchange=exchange, comm=comm.mpi, **settings)
        return result.field.tobytes(), result.error

    each_case = cases()
    differing = []
    for number in range(share, len(each_case), SHARES):
        expected = bits(each_case[number], "packed")
        for seed in range(number, RUNS, len(each_case)):
            with held_up(comm.rank, comm.size, 1000 * comm.size + seed):
                if bits(each_case[number], "auto") != expected:
                    differing.append(seed)
    return differing


@pytest.mark.slow
@pytest.mark.parametrize("share", range(SHARES))
@pytest.mark.parametrize("ranks", [2, 3])
def test_shared_memory_gives_the_bits_of_packed_whichever_rank_is_delayed(ranks, share):
    assert on_ranks(ranks, runs_that_differ, share) == [[]] * ranks
