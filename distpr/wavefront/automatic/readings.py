"""How the light in the frames is to be read: as several sources, or as the lobes of one.

A mask or a strong aberration breaks one source's image into spots that look like a field of beads.
Where both readings are possible, both are fitted, and are scored on the same pixels: all that hold
light. So neither can win by leaving out what it cannot explain.
"""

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
from distpr.wavefront.chain.chain import Estimate
from distpr.wavefront.chain.fitter import Fitter
from distpr.wavefront.chain.loading import Loaded, first_look
from distpr.wavefront.geometry.framing import frame_sources
from distpr.wavefront.geometry.grid import carry_remainder
from distpr.wavefront.geometry.lobes import frame_as_one, may_be_one
from distpr.wavefront.geometry.pupil import Pupil

SEVERAL, ONE = "separate sources", "one source with lobes"
NO_READING = 0.5
"""One source that misses this share of the light explains none of it, whatever several do."""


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
    return whole if scores[ONE] < min(scores[SEVERAL], NO_READING) else several, tried


def _fitter(loaded: Loaded, planner: Planner, settings: Settings) -> Fitter:
    fitter = Fitter(loaded, planner, settings)
    _ = fitter.draft  # Its kernels are loaded by all ranks together, before any works alone.
    fitter.estimate_noise_and_spikes()
    return fitter


def _best(fitter: Fitter) -> Guess:
    with on_the_clock():
        return search(fitter, least_freedom(fitter), seed=0)[0].state


def _scores(several: Fitter, whole: Fitter) -> dict[str, float]:
    """Return the share of the light in the whole's stamps that each reading misses.

    More sources are more freedom, and so must halve the square of that.
    """
    framing, handicap = several.instrument.framing, np.sqrt(FREER)
    _, firsts = np.unique(framing.sources, return_index=True)
    places = np.vstack([framing.places[firsts], framing.neighbours])
    images, offsets = _first_source(several, _best(several), whole), places - places[0]
    together = _missed_by_copies(whole, images, offsets)
    if len(places) == 1:  # The wider stamps must then earn their place.
        scores = {SEVERAL: together / handicap, ONE: np.inf}
    else:
        alone = _missed_by_copies(whole, images, offsets[:1])
        scores = {SEVERAL: handicap * max(together, SURE_MISFIT), ONE: alone}
    if together > LIKELY_MISFIT and scores[ONE] > LIKELY_MISFIT:
        predicted = whole.scout(search_stamps(whole)).predict(_best(whole).estimate)
        images = {number: each.signal for number, each in predicted.items()}
        scores[ONE] = min(scores[ONE], _missed_by_copies(whole, images, offsets[:1]))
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


def _missed_by_copies(whole: Fitter, images: dict[int, np.ndarray], offsets: np.ndarray) -> float:
    """Return the share of the light that copies of the images miss, at about these offsets.

    Each copy has its own flux and may move a little. Each plane has its own, sloping background.
    """
    columns, data = [], []
    for number, image in images.items():
        stamp = whole.stamps[number]
        roots = np.sqrt(stamp.used_weights / stamp.variance(stamp.intensity))
        copies = [ndimage.shift(image.astype(float), each, order=1) for each in offsets]
        light = [column for each in copies for column in (each, *np.gradient(each))]
        maps, ground = (
            np.reshape(roots * np.array(each), (len(each), -1)).T
            for each in ([*light, stamp.intensity], [1 + 0 * image, *np.indices(image.shape)])
        )
        maps -= ground @ np.linalg.lstsq(ground, maps)[0]
        columns.append(maps[:, :-1])
        data.append(maps[:, -1])
    design, wanted = np.concatenate(columns), np.concatenate(data)
    residual = wanted - design @ np.linalg.lstsq(design, wanted)[0]
    left, power = (max(each @ each - np.count_nonzero(wanted), 0) for each in (residual, wanted))
    return float(np.sqrt(left / max(power, 1)))
