"""Choosing which unknowns to fit: a term is added only if it predicts left-out data."""

from typing import NamedTuple

import numpy as np

from distpr.solvers.milestones import announce
from distpr.wavefront.chain.chain import Estimate
from distpr.wavefront.chain.comparison import Comparison
from distpr.wavefront.chain.declared import effect_candidates
from distpr.wavefront.chain.fitter import ROUGH_SHARE, Fitter
from distpr.wavefront.chain.folds import Folds
from distpr.wavefront.chain.start import DEFOCUS, TILTS, other_modes, requested_unknowns, zernikes
from distpr.wavefront.geometry.framing import LEAST_FIELD
from distpr.wavefront.geometry.phase_maps import MODES

LAST_BASIC_ZERNIKE = 22
"""The modes up to the secondary spherical aberration are always fitted."""
PLANES_OWN = {
    "light that varies along the stack": ("bleaching", "plane flux", "plane background"),
    "images that jitter": ("drift", "plane shift"),
}
"""The blocks by which the planes may differ. Each candidate frees those before it too."""
FEW_PLANES = 4
"""So few images are separate exposures, each with its own flux, background and place."""
LEAST_GAIN = 6.0
"""The chi-square that a term must gain on left-out data, so that chance alone seldom adds it."""
USUAL = 0.1
"""What a common effect must explain, as a multiple of the chi-square that no term can explain.
Where the model lacks something, any term soaks up a part of that, and shifts the answer as it does.
Effects that most instruments have need little proof."""
DOUBTFUL = 1.0
"""The same multiple for high modes, a drift and terms of each plane's own. They hide a wrong model
most readily, so like a freer candidate they must halve what is left unexplained."""
HARMLESS_SHIFT = 0.02
"""In radians RMS. A plane's own terms that shift the answer by less hide nothing, and are usual."""
MOST_ROUNDS = 5
"""Rounds of choosing terms and fitting them: a bound on the time."""
MOST_FOLDS = 8
"""The parts of the data that are left out in turn. Each costs a solve for every term tried."""
FAR_GAIN = 0.3
"""While a step would still gain this share of chi-square, the quadratic forms cannot judge a
term."""
STEADY_GAIN = 0.25
"""A round that gains less than this share of the chi-square beyond the noise is the last."""
CLOSE_MISFIT = 0.1
"""A misfit, as a share of the light, at which the residuals show the noise well."""
FASTEST_TELESCOPE = 0.5
"""The numerical aperture of F/1. A faster optic looks through no atmosphere."""
SPHERE_VARIANCE = 1 / 20
"""The variance of a glowing sphere's image along one axis, over its squared diameter."""
WORTH_ANOTHER_TRY = 0.2
"""A term that gained under this share of its threshold is not tried again, which saves time."""


class Term(NamedTuple):
    """Unknowns that are freed together, as a mask, and how much they must explain for that.

    `proof` is `USUAL` or `DOUBTFUL`, or None where that depends on how it shifts the answer.
    """

    free: np.ndarray
    proof: float | None = USUAL


def least_freedom(fitter: Fitter) -> np.ndarray:
    """Return a mask of the unknowns that are free whatever the data says."""
    instrument, named, settings = fitter.instrument, fitter.parameters.named, fitter.settings
    keys, framing = instrument.optics.keys, instrument.framing
    has_automatic_basis = keys.basis_for(settings) == ("auto",)
    free = zernikes(instrument, 2, LAST_BASIC_ZERNIKE) if has_automatic_basis else named("modes")
    free |= named("flux") | requested_unknowns(instrument, settings)
    if keys.amplitude == "free":
        free |= named("amplitude")
    if settings.fit is None or keys.background is None:
        free |= named("background")
    if keys.finds_focus:
        free = (free | named("common focus")) & ~zernikes(instrument, DEFOCUS, DEFOCUS)
    if framing.source_count > 1:
        free = (free | named("place", "focus")) & ~zernikes(instrument, *TILTS)
    if framing.source_count >= LEAST_FIELD:
        free |= named("haze", "sky slope")
    if settings.fit is None:
        free |= named("drift")
        if len(set(framing.planes)) <= FEW_PLANES:
            free |= named("bleaching", "plane flux", "plane background", "plane shift")
        elif _jitters(fitter):
            free |= named("plane shift")
    return free


def _jitters(fitter: Fitter) -> bool:
    """Whether the source strays from a steady drift by more than a fit could follow."""
    framing = fitter.instrument.framing
    planes, places = framing.planes[framing.sources == 0], framing.places[framing.sources == 0]
    line = np.polynomial.polynomial.polyfit(planes, places, 1)
    strays = np.linalg.norm(places - line[0] - np.outer(planes, line[1]), axis=1)
    reach = 1 + 1.5 * fitter.instrument.optics.sampling  # A pixel, and 1.5 lambda / D.
    return bool(np.median(strays) > reach)


def possible_terms(fitter: Fitter) -> list[Term]:
    """Return the terms that the data may ask for.

    `solver.fit` and a named basis replace their parts of this list.
    """
    instrument, named, settings = fitter.instrument, fitter.parameters.named, fitter.settings
    keys, terms = instrument.optics.keys, []
    if keys.basis_for(settings) == ("auto",):
        terms.append(Term(zernikes(instrument, LAST_BASIC_ZERNIKE, MODES)))
        if instrument.framing.source_count < LEAST_FIELD:  # Lower modes vary more across a field.
            highest = zernikes(instrument, LAST_BASIC_ZERNIKE, instrument.basis.last_zernike)
            terms.append(Term(highest, DOUBTFUL))
        are_stated = keys.segments is not None or keys.modes is not None  # Or only cut by vanes.
        terms.append(Term(other_modes(instrument), USUAL if are_stated else DOUBTFUL))
    if settings.fit is None:
        for names, is_doubtful in effect_candidates(instrument.optics, instrument.framing):
            terms.append(Term(named(*names), DOUBTFUL if is_doubtful else USUAL))
        if keys.blur is None and keys.seeing is None:
            terms.append(Term(named("blur")))
        if keys.seeing is None and keys.source_diameter is None:
            is_telescope = keys.aperture_sine <= FASTEST_TELESCOPE
            terms.append(Term(named("seeing"), USUAL if is_telescope else DOUBTFUL))
        terms += [
            Term(named("bleaching")),
            Term(named("drift"), DOUBTFUL),
        ]
    if settings.fit is None and instrument.framing.source_count < LEAST_FIELD:
        terms += [
            Term(named("bleaching", "plane flux"), None),
            Term(named("plane background"), None),
            Term(named("plane shift"), None),
            Term(named("plane defocus"), None),
        ]
    return [term for term in terms if term.free.any()]


class Chosen(NamedTuple):
    """A fit with the chosen terms, whose unknowns `free` masks.

    `matrix` is the data's Hessian by the free unknowns, near the estimate.
    """

    estimate: Estimate
    free: np.ndarray
    matrix: np.ndarray
    comparison: Comparison


def choose_freedom(fitter: Fitter, estimate: Estimate, free: np.ndarray) -> Chosen:
    """Choose terms and fit them to all stamps by turns, until little more is gained.

    `estimate` is the search's best, in which the blur was free.
    """
    terms, named = possible_terms(fitter), fitter.parameters.named
    possible = np.any([free, *(term.free for term in terms)], axis=0)
    if not (possible & named("blur")).any():
        estimate = _reset(fitter, estimate, named("blur"))
    free = free | (possible & named("blur"))
    comparison, is_first = fitter.reassess(estimate), True
    for number in range(MOST_ROUNDS):
        announce(f"choosing what to fit, round {number + 1}")
        folds = Folds.about(fitter.draft, estimate, possible | named("fill"), MOST_FOLDS)
        chosen = free
        was_rough = folds.gain(free) > STEADY_GAIN * comparison.excess
        is_near = folds.gain(free) < FAR_GAIN * comparison.chi_squares.sum()
        if is_near:
            unexplained = _unexplained(fitter, folds, free, possible, comparison)
            estimate, chosen = _blur_or_fill(fitter, folds, estimate, free, comparison)
            chosen = _add_usual_and_doubtful(fitter, folds, chosen, terms, comparison, unexplained)
            has_blur = (chosen & named("blur", "seeing")).any()
            if has_blur and not (free & named("fill")).any():
                chosen = chosen & ~named("fill")
            if is_first:
                estimate, chosen = _without_doubtful_drift(
                    fitter, folds, estimate, chosen, unexplained
                )
            is_first = False
        has_changed, free = (chosen != free).any(), chosen
        # A gain in chi-square that is lost in the noise, or in what the model still lacks.
        negligible = 2 * comparison.reduced + 5e-3 * comparison.excess
        least_share = negligible / comparison.chi_squares.sum()
        estimate = fitter.fit(
            fitter.draft, estimate, free, least_share=least_share, matrix=folds.matrix(free)
        ).estimate
        before, comparison = comparison, fitter.reassess(estimate)
        # Noise that was measured against a poor model was too high, and may have hidden a term.
        was_close = before.misfit < CLOSE_MISFIT
        has_gained_little = comparison.excess > (1 - STEADY_GAIN) * before.excess
        is_steady = has_gained_little and not (has_changed and was_rough)
        is_sharp = not estimate.values[named("blur", "seeing")].any()
        has_lost_blur = (free & named("blur")).any() and is_sharp
        is_done = is_steady or (was_close and not comparison.exceeds_noise())
        if is_near and is_done and not has_lost_blur:
            break
    return _blur_or_sphere(fitter, Chosen(estimate, free, folds.matrix(free), comparison))


def _unexplained(
    fitter: Fitter, folds: Folds, free: np.ndarray, possible: np.ndarray, comparison: Comparison
) -> float:
    """Return the excess of chi-square that all possible terms together would leave.

    It is that of the lit pixels, and of blotches in the background, which no term of the pupil may
    be given credit for.
    """
    # A better background gains most on the dark pixels, which that excess does not count.
    sky = possible & fitter.parameters.named("sky slope", "sky curve", "plane background")
    gain = folds.gain(possible) - folds.gain(free | sky) - (possible & ~free).sum()
    blotches = comparison.blotches - (folds.gain(free | sky) - folds.gain(free))
    return max(comparison.excess - max(gain, 0), 0) + max(blotches, 0)


def _add_usual_and_doubtful(
    fitter: Fitter,
    folds: Folds,
    free: np.ndarray,
    terms: list[Term],
    comparison: Comparison,
    unexplained: float,
) -> np.ndarray:
    """Return `free` with the usual terms that help and, if those gain little, the doubtful ones.

    Until then the doubtful ones could stand in for the usual ones, and what is left unexplained is
    only a rough guess.
    """
    usual = _add_terms(
        folds, free, [each for each in terms if each.proof == USUAL], comparison, unexplained
    )
    if folds.gain(usual) > STEADY_GAIN * comparison.excess:
        return usual
    terms = [_with_proof(fitter, folds, usual, term) for term in terms]
    return _add_terms(folds, usual, terms, comparison, unexplained)


def _with_proof(fitter: Fitter, folds: Folds, free: np.ndarray, term: Term) -> Term:
    """Return the term with its `proof` settled, by how far it would shift the modes from Z5 on."""
    if term.proof is not None or not (term.free & ~free).any():
        return term
    change = folds.step(free | term.free) - folds.step(free)
    shift = change[zernikes(fitter.instrument, DEFOCUS + 1, MODES)[folds.wanted]]
    return term._replace(proof=USUAL if np.linalg.norm(shift) < HARMLESS_SHIFT else DOUBTFUL)


def _add_terms(
    folds: Folds, free: np.ndarray, terms: list[Term], comparison: Comparison, unexplained: float
) -> np.ndarray:
    """Return `free` with terms added one at a time, the most helpful first, while any helps."""
    change = folds.left_out_change(free)
    while terms := [term for term in terms if (term.free & ~free).any()]:
        changes = np.array([folds.left_out_change(free | term.free) for term in terms])
        thresholds = [
            LEAST_GAIN * comparison.noise_level + (term.proof or USUAL) * unexplained
            for term in terms
        ]
        gains = 2 * (change - changes) - thresholds
        if not gains.max() > 0:
            break
        free, change = free | terms[gains.argmax()].free, changes[gains.argmax()]
        terms = [
            term
            for term, gain, threshold in zip(terms, gains, thresholds, strict=True)
            if gain > (WORTH_ANOTHER_TRY - 1) * threshold
        ]
    return free


def _without_doubtful_drift(
    fitter: Fitter, folds: Folds, estimate: Estimate, free: np.ndarray, unexplained: float
) -> tuple[Estimate, np.ndarray]:
    """Return the estimate and `free` without the drift, unless the data demands one.

    The search allows a drift. It mimics coma, so it stays only if it could have been added.
    """
    drift = fitter.parameters.named("drift")
    is_optional = (
        fitter.settings.fit is None and len(set(fitter.instrument.framing.planes)) > FEW_PLANES
    )
    if not is_optional:
        return estimate, free
    if folds.loss_without(drift, free, estimate.values) >= DOUBTFUL * unexplained:
        return estimate, free
    return _reset(fitter, estimate, drift), free & ~drift


def _reset(fitter: Fitter, estimate: Estimate, mask: np.ndarray) -> Estimate:
    """Return the estimate with the masked unknowns back at their defaults."""
    return estimate._replace(values=np.where(mask, fitter.parameters.default, estimate.values))


def _blur_or_fill(
    fitter: Fitter, folds: Folds, estimate: Estimate, free: np.ndarray, comparison: Comparison
) -> tuple[Estimate, np.ndarray]:
    """Return the estimate and `free` with either a blur or the pixels' fill to be fitted.

    A small blur cannot be told from the pixels' fill. So where the data shows none beyond whole
    pixels, the fill is fitted in its place.
    """
    named, keys = fitter.parameters.named, fitter.instrument.optics.keys
    blurs, fill = named("blur", "seeing"), named("fill") & (keys.fill is None)
    if (requested_unknowns(fitter.instrument, fitter.settings) & blurs).any():
        return estimate, free
    has_whole_pixels = not (estimate.values < fitter.parameters.default)[fill].any()
    loss = folds.loss_without(blurs & free, free & ~fill, estimate.values)
    if has_whole_pixels and loss > LEAST_GAIN * comparison.noise_level:
        return estimate, free & ~fill
    return _reset(fitter, estimate, blurs & free), (free & ~blurs) | fill


def _blur_or_sphere(fitter: Fitter, chosen: Chosen) -> Chosen:
    """Take a Gaussian blur for a bead of the same width, if that fits better."""
    named, keys = fitter.parameters.named, fitter.instrument.optics.keys
    estimate, free, matrix, _ = chosen
    blur, diameter = named("blur"), named("diameter")
    may_be_bead = fitter.settings.fit is None and keys.source_diameter is None
    if not may_be_bead or not estimate.values[free & blur].any():
        return chosen
    values = np.where(diameter, estimate.values[blur] / SPHERE_VARIANCE, estimate.values * ~blur)
    # The diameter follows the blur among the unknowns, so it takes its place in the matrix.
    scales = np.where(blur, SPHERE_VARIANCE, 1)[free]
    own, matrix = blur[free], matrix * np.outer(scales, scales)
    before, after = (
        fitter.fit(
            fitter.draft,
            estimate._replace(values=start),
            width,
            least_share=ROUGH_SHARE,
            iterations=2,
            matrix=hessian[np.ix_(own, own)],
        )
        for start, width, hessian in (
            (estimate.values, blur, chosen.matrix),
            (values, diameter, matrix),
        )
    )
    if 2 * (before.value - after.value) < LEAST_GAIN * chosen.comparison.lit_reduced:
        return chosen
    return Chosen(
        after.estimate, (free | diameter) & ~blur, matrix, fitter.reassess(after.estimate)
    )
