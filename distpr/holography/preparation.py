"""What is settled before the holograms are loaded: their distances, the padding and the prior."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distpr.clock import on_the_clock
from distpr.contest.record import Tried, candidate_tables
from distpr.detector.calibration import Calibration, calibrate
from distpr.detector.detector import Detector
from distpr.holography.evenness import try_uneven_beams
from distpr.holography.geometry import Setup, collimated_medium, magnifications
from distpr.holography.illumination import smooth_beam
from distpr.holography.keys import HolographyKeys
from distpr.holography.tuning import PriorRequest, Tuning, tune
from distpr.holography.window import Window
from distpr.optics.units import format_length
from distpr.parallel.communicator import Communicator
from distpr.schema.stacks import Stack
from distpr.transform.planner import Planner


def calibrate_holograms(
    keys: HolographyKeys,
    request: PriorRequest | None,
    comm: Communicator,
    beam: Stack | None = None,
) -> Calibration:
    """Calibrate the images. Collective.

    Where one hologram's prior needs an even beam and has no flat field, it gets a smooth one,
    unless that `beam` is given.
    """
    needs_even_beam = request is not None and (request.stated is None or request.stated.is_sparse)
    frame = keys.images.frame
    is_lone_and_uncorrected = keys.distinct_distances == 1 and keys.flat is None
    if beam is None and needs_even_beam and is_lone_and_uncorrected:
        beam = smooth_beam(Detector(keys, frame, keys.background or 0.0), comm)
    cutoff = collimated_medium(keys, keys.distances[keys.used_planes]).free_space().cutoff
    calibration = calibrate(
        keys if beam is None else keys.model_copy(update={"flat": beam}),
        frame,
        comm,
        find_background=False,
        find_saturation=True,
        band=8**0.5 * cutoff,  # An intensity reaches twice the cutoff; `|fx + fy|` root 2 more.
    )
    if beam is None:
        return calibration
    note = "The beam is uneven, so the image was divided by a smooth fit. images.flat does better."
    return replace(calibration, background_notes=[*calibration.background_notes, note])


def prepare_wave(
    keys: HolographyKeys, request: PriorRequest | None, planner: Planner
) -> tuple[Calibration, "Preparation"]:
    """Calibrate and prepare the images for a free wave. Collective.

    One hologram that `auto` finds dense may owe that to its beam, so other beams are then tried.
    """
    calibration = calibrate_holograms(keys, request, planner.comm)
    prepared = Preparation.of(keys, calibration, request, planner)
    is_open = request is not None and request.is_automatic and request.stated is None
    is_uncorrected = keys.distinct_distances == 1 and calibration.detector.keys.flat is None
    if not (is_open and is_uncorrected and prepared.is_dense):
        return calibration, prepared
    with on_the_clock():
        beam, rows = try_uneven_beams(prepared.setup, planner)
    if beam is not None:
        divided = calibrate_holograms(keys, request, planner.comm, beam)
        evened = Preparation.of(keys, divided, request, planner)
        assert evened.tuning is not None
        if evened.tuning.estimate.choice.needs_an_even_beam:
            return divided, replace(evened, tried=rows, kept_beam=beam if evened.is_dense else None)
    return calibration, replace(prepared, tried=rows)


@dataclass(frozen=True)
class Preparation:
    """A setup, and how it was arrived at.

    Attributes:
        distances: from the object to each plane in use, in metres. Under a point source the
            setup has the equivalent ones for a plane wave.
        scanned: the first plane's distances that the search tried.
        has_the_whole_wave: whether the tuning's wave is on the setup's own grid.
        tried: the candidates beside the tuning's.
        kept_beam: a fitted flat field that belongs in the answer. Behind a dense object it cannot
            be told from the slow changes of the absorption.
    """

    keys: HolographyKeys
    request: PriorRequest | None
    setup: Setup
    distances: np.ndarray
    tuning: Tuning | None = None
    scanned: np.ndarray | None = None
    has_the_whole_wave: bool = False
    tried: Sequence[Tried] = ()
    kept_beam: Stack | None = None

    @classmethod
    def of(
        cls,
        keys: HolographyKeys,
        calibration: Calibration,
        request: PriorRequest | None,
        planner: Planner,
    ) -> "Preparation":
        """Find the focus, the padding and the prior, as far as they are left open. Collective."""
        distances = keys.distances[keys.used_planes]
        nominal = cls(keys, request, Setup.of(keys, calibration, distances), distances)
        if keys.search is None:
            return nominal if request is None else nominal._tuned(planner, None)

        scale = _SearchScale(keys, distances)
        ends = scale.collimated(distances[0] + np.array(keys.search) - np.mean(keys.search))
        nominal = replace(nominal, setup=replace(nominal.setup, leeway=np.ptp(ends) / 2))
        tuned = nominal._tuned(planner, (ends[0], ends[1]))
        assert tuned.tuning is not None and tuned.tuning.focus is not None
        focus = tuned.tuning.focus
        distances = distances - distances[0] + scale.actual(np.array(focus.distance))
        setup = Setup.of(keys, calibration, distances).padded(tuned.tuning.padding)
        return replace(
            tuned,
            setup=setup,
            distances=distances,
            scanned=scale.actual(focus.scan.distances),
            has_the_whole_wave=tuned.has_the_whole_wave and setup.spectrum == tuned.setup.spectrum,
        )

    def _tuned(self, planner: Planner, search: tuple[float, float] | None) -> "Preparation":
        """Return the preparation with the prior and the padding tuned on a window of the images."""
        keys, window = self.keys, Window.of(self.setup, planner)
        tuning = tune(
            window,
            self.request.stated if self.request else None,
            strength=keys.strength,
            padding=None if keys.leaves_padding_open else keys.padding,
            search=search,
        )
        setup = self.setup.padded(tuning.padding)
        return replace(self, setup=setup, tuning=tuning, has_the_whole_wave=window.is_whole)

    def moved_to(self, places: np.ndarray, planner: Planner) -> "Preparation":
        """Return the preparation for planes that registration has moved, with any prior retuned.

        They now fit better, which leaves less for the prior to put up with.
        """
        distances = places[:, 0] * magnifications(self.keys, self.distances)
        moved = replace(self, setup=replace(self.setup, places=places), distances=distances)
        if self.request is None or self.tuning is None:
            return moved
        moved = moved._tuned(planner, None)
        assert moved.tuning is not None
        return replace(moved, tuning=replace(moved.tuning, focus=self.tuning.focus))

    @property
    def is_dense(self) -> bool:
        """Whether a prior was tuned, and leaves out sparsity."""
        return self.tuning is not None and not self.tuning.estimate.choice.is_sparse

    @property
    def estimates(self) -> dict[str, Any]:
        """Values for the keys that were left open."""
        if self.tuning is None:
            return {}
        keys, found = self.keys, dict[str, Any](padding=self.tuning.padding)
        if self.request is not None:
            found["prior"] = self.tuning.estimate.choice.names or ["none"]
        if keys.search is not None:
            offset = self.distances[0] - keys.distances[keys.used_planes[0]]
            found["distance"] = (keys.distances + offset).tolist()
        return found

    @property
    def tables(self) -> dict[str, np.ndarray]:
        """A result's tables of the distances, the magnifications, the scan and the candidates."""
        tables = {"planes/distance": self.distances}
        if self.keys.source_distance is not None:
            tables["planes/magnification"] = magnifications(self.keys, self.distances)
        if self.tuning and self.tuning.focus and self.scanned is not None:
            tables |= {"focus/distance": self.scanned, "focus/cost": self.tuning.focus.scan.costs}
        return tables | candidate_tables([*(self.tuning.tried if self.tuning else ()), *self.tried])

    @property
    def notes(self) -> list[str]:
        """Sentences that tell the user what was found or chosen."""
        keys, notes = self.keys, []
        if keys.search is not None:
            notes.append(
                f"Found the focus: the first plane is at {format_length(self.distances[0], 4)}."
            )
        if keys.source_distance is not None:
            notes.append(
                f"The source magnifies {magnifications(keys, self.distances).max():.4g} times, so "
                f"a pixel covers {format_length(self.setup.medium.pixel, 3)} of the object."
            )
        if self.setup.medium.padding > keys.padding:
            notes.append(
                f"Padded the grid {self.setup.medium.padding} times, for fringes at the edges."
            )
        if self.request is not None and self.tuning is not None:
            estimate = self.tuning.estimate
            names = estimate.choice.names + ([] if keys.support is None else ["the support"])
            scaled = "" if keys.strength == 1 else f", and then multiplied by {keys.strength:g}"
            notes.append(
                f"{'Used' if self.request.stated else 'Chose'} as the prior: {', '.join(names)}. "
                f"Its weight was set for noise of {estimate.scatter:.2%} of the beam's "
                f"amplitude{scaled}."
            )
            if (depth := self.tuning.other_depth) is not None:
                notes.append(
                    f"What the fit leaves comes into focus {format_length(abs(depth), 2)} "
                    f"{'behind' if depth > 0 else 'before'} the object, so something lies there "
                    "too. The prior erases what is faint and not in its plane: solve for that "
                    "distance as well."
                )
        if self.kept_beam is not None:
            notes.append(
                "The object is dense, so the field has the beam's fitted profile put back."
            )
        return notes


class _SearchScale:
    """Converts between distances from the object and those in the optics of the search.

    The search holds the pixel that the object sees at one magnification, `M0`. With it a distance
    `z` of magnification `M` has the fringes of `z M / M0^2`.
    """

    def __init__(self, keys: HolographyKeys, distances: np.ndarray) -> None:
        magnification = magnifications(keys, distances)[0]
        self._squared = magnification**2
        self._inverse_source = (1 - 1 / magnification) / distances[0] if magnification > 1 else 0.0

    def collimated(self, distances: np.ndarray) -> np.ndarray:
        """Return the search's distances for actual ones, both in metres."""
        return distances / (1 - distances * self._inverse_source) / self._squared

    def actual(self, distances: np.ndarray) -> np.ndarray:
        """Return the actual distances for those of the search, both in metres."""
        return distances * self._squared / (1 + distances * self._squared * self._inverse_source)
