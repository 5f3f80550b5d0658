"""How the light in the frames is to be read: as several sources, or as the lobes of one.

A mask or a strong aberration breaks one source's image into spots that look like a field of beads.
Where both readings are possible, both are fitted, and are scored on the same pixels: all that hold
light. So neither can win by leaving out what it cannot explain.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from distpr.clock import on_the_clock
from distpr.contest.record import Tried
from distpr.errors import InputError
from distpr.schema.settings import Settings
from distpr.transform.planner import Planner
from distpr.wavefront.automatic.candidates import FREER, Guess
from distpr.wavefront.automatic.search import LIKELY_MISFIT, SURE_MISFIT, search, search_stamps
from distpr.wavefront.automatic.selection import least_freedom
from distpr.wavefront.chain.chain import Estimate, Prediction
from distpr.wavefront.chain.comparison import Comparison
from distpr.wavefront.chain.fitter import Fitter
from distpr.wavefront.chain.loading import Loaded, first_look
from distpr.wavefront.geometry.framing import frame_sources
from distpr.wavefront.geometry.grid import carry_remainder
from distpr.wavefront.geometry.lobes import frame_as_one, may_be_one
from distpr.wavefront.geometry.pupil import Pupil

SEVERAL, ONE = "separate sources", "one source with lobes"


def read_the_light(
    pupil: Pupil, planner: Planner, settings: Settings
) -> tuple[Loaded, list[Tried]]:
    """Load a problem for `auto` in the reading that explains its light. Collective.

    Also returns the readings that were tried, if there was a choice.
    """
    comm, look = planner.comm, first_look(pupil, settings, planner.comm)
    overview, optics = look.overview, look.optics
    if look.is_periodic:
        return look.load(None), []
    if optics.keys.source_places == "one":
        return look.load(comm.on_root(lambda: frame_as_one(overview, optics))), []
    may_choose = optics.keys.source_places == "all" and settings.iterations > 0
    try:
        apart = comm.on_root(lambda: frame_sources(overview, optics))
    except InputError:  # The spots lie too close to be fitted apart.
        if may_choose and comm.on_root(lambda: may_be_one(overview, optics, None)):
            whole = look.load(comm.on_root(lambda: frame_as_one(overview, optics)))
            if _best(_fitter(whole, planner, settings)).misfit < LIKELY_MISFIT:
                return whole, []
        raise
    several = look.load(apart)
    if not (may_choose and comm.on_root(lambda: may_be_one(overview, optics, apart))):
        return several, []
    whole = look.load(comm.on_root(lambda: frame_as_one(overview, optics)))
    scores = _scores(_fitter(several, planner, settings), _fitter(whole, planner, settings))
    tried = [Tried(name, score, np.nan, "reading") for name, score in scores.items()]
    return whole if min(scores, key=scores.__getitem__) == ONE else several, tried


def _fitter(loaded: Loaded, planner: Planner, settings: Settings) -> Fitter:
    fitter = Fitter(replace(loaded), planner, settings)
    _ = fitter.draft  # Its kernels are loaded by all ranks together, before any works alone.
    fitter.estimate_noise_and_spikes()
    return fitter


def _best(fitter: Fitter) -> Guess:
    with on_the_clock():
        return search(fitter, least_freedom(fitter), seed=0)[0].state


def _scores(several: Fitter, whole: Fitter) -> dict[str, float]:
    """Return the share of the light in the whole's stamps that each reading misses."""
    framing = several.instrument.framing
    _, firsts = np.unique(framing.sources, return_index=True)
    places = np.vstack([framing.places[firsts], framing.neighbours])
    images = _first_source(several, _best(several), whole)
    alone, together = (
        _misfit_of_copies(whole, images, each - places[0]) for each in (places[:1], places)
    )
    # More sources are more freedom, and must explain more. A misfit's square is what they leave.
    scores = {ONE: alone, SEVERAL: np.sqrt(FREER) * max(together, SURE_MISFIT)}
    if together > SURE_MISFIT and alone > scores[SEVERAL]:
        scores[ONE] = min(alone, _best(whole).misfit)
    return scores


def _first_source(several: Fitter, guess: Guess, whole: Fitter) -> dict[int, np.ndarray]:
    """Return the images that the fit of the first source predicts in some of the whole's stamps."""
    theirs, ours = several.instrument, whole.instrument
    values, own = ours.parameters.default, theirs.framing.sources == 0
    place = np.mean(
        np.transpose([theirs.parameters.input(n, guess.values) for n in ("shift_y", "shift_x")])[
            own
        ]
        + [cut.middle for cut in theirs.framing.cuts if cut.source == 0],
        axis=0,
    )
    shifts = place - [cut.middle for cut in ours.framing.cuts]
    wanted = {
        "shift_y": (shifts[:, 0], "place"),
        "shift_x": (shifts[:, 1], "place"),
        "defocus": (theirs.parameters.input("defocus", guess.values)[own].mean(), "common focus"),
        "modes": (theirs.parameters.input("modes", guess.values), "modes"),
        "blur": (theirs.parameters.input("blur", guess.values), "blur"),
    }
    for name, (inputs, block) in wanted.items():
        values = ours.parameters.fitting(name, inputs, values, ours.parameters.named(block))
    remainder = (
        None
        if guess.remainder is None
        else carry_remainder(guess.remainder, theirs.grid, ours.grid)
    )
    predicted = whole.scout(search_stamps(whole)).predict(Estimate(values, remainder))
    return {number: each.signal for number, each in predicted.items()}


def _misfit_of_copies(whole: Fitter, images: dict[int, np.ndarray], offsets: np.ndarray) -> float:
    """Return the share of the light that copies of the images miss, at about these offsets.

    Each copy has its own flux and may move a little, and each plane has its own background.
    """
    rows, weights = [], []
    for place, (number, image) in enumerate(images.items()):
        copies = [ndimage.shift(image.astype(float), each, order=1) for each in offsets]
        light = [column for each in copies for column in (each, *np.gradient(each))]
        levels = np.eye(len(images))[place][:, None, None] * np.ones(image.shape)
        rows.append(np.reshape([*light, *levels], (-1, image.size)).T)
        stamp = whole.stamps[number]
        weights.append(np.sqrt(stamp.used_weights / stamp.variance(stamp.intensity)).ravel())
    design, roots = np.concatenate(rows), np.concatenate(weights)
    data = np.concatenate([whole.stamps[number].intensity.ravel() for number in images])
    amounts, count = np.linalg.lstsq(design * roots[:, None], data * roots)[0], 3 * len(offsets)
    predicted = {
        number: Prediction(
            np.maximum(own[:, :count] @ amounts[:count], 0).reshape(image.shape),
            (own[:, count:] @ amounts[count:]).reshape(image.shape),
        )
        for (number, image), own in zip(images.items(), rows, strict=True)
    }
    return Comparison.of(whole.stamps, predicted).misfit
