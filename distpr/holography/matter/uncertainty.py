"""How far a phase may lie from the truth: by frequency, and by experiments that are simulated.

A frequency's error follows from the powers. But a frame has edges, and what lies beyond them hides
slow changes within. So a few weak objects with the same powers are imaged and solved.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from distpr.contest.dealing import side_by_side
from distpr.holography.matter.candidates import Search
from distpr.holography.matter.flats import DriftingTask
from distpr.holography.matter.powers import Powers
from distpr.holography.matter.reading import ROUND, Descent, Reading
from distpr.holography.matter.thin_object import ThinObject
from distpr.holography.matter.transfer import responses
from distpr.precision import DOUBLE

EXPERIMENTS = 6
"""The error lies mostly in a few slow changes, so one experiment would tell it only by chance."""
WEAK = 1e-3
"""The RMS phase in radians to which a simulated object and its noise are scaled down."""
TRUSTED = 0.3
"""A frequency is trusted if its error is under this share of the object's amplitude there."""


def fine_variance(thin: ThinObject, powers: Powers, binning: int) -> float:
    """Return the variance of the phase's error in the detail that a binning loses. Collective."""
    sums = np.zeros(len(thin.space.rows.mine))
    for place, y, x in thin.grid.frequencies():
        is_fine = np.maximum(abs(y), abs(x)) > 0.5 / binning
        sums[place] = (thin.grid.shares * is_fine * powers.of_error(thin, place, y, x)).sum(1)
    return float(thin.space.rows.total(sums)) / (
        thin.grid.columns.length * thin.grid.pipeline.depth
    )


def slow_variance(search: Search, reading: Reading, powers: Powers) -> float:
    """Return the variance of the phase's error on an overview with these powers. Collective."""
    overview = search.overview
    planner = replace(overview.planner, precision=DOUBLE)
    search = replace(search, overview=replace(overview, planner=planner))
    tasks = [partial(_experiment, search, reading, powers, seed) for seed in range(EXPERIMENTS)]
    return float(np.mean(side_by_side(planner.comm, "simulating the error", tasks)))


def _experiment(search: Search, reading: Reading, powers: Powers, seed: int) -> float:
    """Image and solve a random object on this rank, and return the variance of the error."""
    descent, generator = search.descent(reading), np.random.default_rng(seed)
    thin, (rows, columns) = descent.thin, descent.thin.grid.frame
    descent.weigh(descent.ridge(powers))
    shape = thin.grid.columns.length, thin.grid.pipeline.depth
    squared = np.fft.fftfreq(shape[0])[:, None] ** 2 + np.fft.rfftfreq(shape[1]) ** 2
    white = np.fft.rfft2(generator.standard_normal(shape))
    truth = np.fft.irfft2(white * np.sqrt(powers.of_object(squared)) * (squared > 0), shape)
    if thin.clear is not None and not thin.clear.mask.all():
        depth = ndimage.distance_transform_edt(~thin.clear.mask)
        taper = np.sin(np.pi / 2 * np.minimum(2 * depth / depth.max(), 1)) ** 2
        truth *= taper / np.sqrt(np.mean(taper[np.ix_(columns, rows)] ** 2) + 1e-30)
    scale = WEAK / truth.std()
    with thin.wave(thin.vector(scale * truth)) as spectrum:
        for image in thin.planes.images:
            model = thin.planes.moduli(image, spectrum).T
            noise = generator.normal(0, scale * np.sqrt(powers.noise), model.shape)
            image.data.amplitudes[:] = model + noise
    descent = Descent(ThinObject(thin.planes, thin.absorption), reading)  # For the new images.
    if reading.has_drifted:
        descent.task = DriftingTask(descent.thin, descent.task.misfit, drift=0 * reading.drift)
    x = descent.advance(descent.start(powers), 3 * ROUND)
    return float(np.var((descent.thin.phase(x) / scale - truth)[np.ix_(columns, rows)]))


def widest_trusted(thin: ThinObject, powers: Powers) -> float:
    """Return the longest period in samples that the images determine; zero if there is none."""
    frame = min(thin.planes.spectrum.shape)
    periods = np.geomspace(frame, 2, 200)[None]
    x = 1 / periods
    firmness = np.sum(responses(thin.planes, thin.absorption, 0 * x[:, :1], x) ** 2, axis=0)
    is_trusted = firmness * powers.of_object(x * x) > (TRUSTED**-2 - 1) * powers.noise
    return float(periods[is_trusted].max(initial=0.0))
