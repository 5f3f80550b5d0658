"""Short fits on the way to a first guess, and what they learn of the noise and the outliers."""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from distpr.detector.ground import box_of, within
from distpr.detector.noise import GainCheck
from distpr.detector.residuals import NoiseLaw, find_outliers, find_spikes, measure_noise
from distpr.detector.stamps import Stamp
from distpr.fitting.verdict import EXACT
from distpr.parallel.communicator import Communicator
from distpr.parallel.space import parameter_space
from distpr.precision import SINGLE
from distpr.schema.settings import Settings
from distpr.solvers.interfaces import Evaluation
from distpr.solvers.loop import run_recipe
from distpr.solvers.milestones import milestone, stopping_point
from distpr.transform.planner import Planner
from distpr.wavefront.chain.chain import Chain, Estimate, Prediction
from distpr.wavefront.chain.comparison import Comparison, uneven_ground
from distpr.wavefront.chain.instrument import Fidelity, Instrument
from distpr.wavefront.chain.loading import Loaded
from distpr.wavefront.chain.stages.misfit import MisfitRule
from distpr.wavefront.chain.task import ChainTask, Coordinates
from distpr.wavefront.chain.unknowns import PIXEL_RANGE

RESOLVED = 1.5
"""The pixels per lambda / D of a resolved image. With fewer, true light can fill one pixel."""
LEAST_PHOTONS = 0.5
"""The least variance of a dark pixel, in photons, so that an empty one has a finite weight."""
ROUGH_SHARE = 1e-3
"""The `least_share` of a fit that is only compared with another, or that a finer one follows."""
MOST_ITERATIONS = 40
"""Of a Gauss-Newton fit. One that has found its basin needs a fraction of them."""


class Fit(NamedTuple):
    """The end of a short fit: its estimate, and the value of the objective there."""

    estimate: Estimate
    value: float
    """Half the chi-square, with the priors."""


class Beliefs(NamedTuple):
    """What has been learnt of the stamps.

    Attributes:
        noise: measured from the residuals, unless it is stated or a named method runs.
        outliers: for each stamp, or empty.
        dropped: the sources that are left out.
        ground: the rows of a map that lies under all stamps, or empty.
    """

    noise: NoiseLaw | None = None
    outliers: Sequence[list[int]] = ()
    dropped: Sequence[int] = ()
    ground: Sequence[list[float]] = ()

    def plain(self) -> list[Any]:
        """Return them as JSON values, for a run's choices."""
        return [self.noise and list(self.noise), *map(list, self[1:])]

    @classmethod
    def of(cls, plain: list[Any]) -> "Beliefs":
        """Rebuild them from what `plain` returned."""
        noise, *lists = plain
        law = None if noise is None else NoiseLaw(*map(float, noise))
        return cls(law, *(each or () for each in lists))


class StoppableTask(ChainTask):
    """A task on the way to a first guess, which a signal or the wall time may cut short."""

    def evaluate(self, x: np.ndarray, gradient: np.ndarray) -> Evaluation:
        stopping_point()
        return super().evaluate(x, gradient)


class Fitter:
    """Makes chains and runs short fits, all against the stamps' present noise and outliers.

    `errors` lists the error after each iteration of every fit so far.
    """

    def __init__(self, loaded: Loaded, planner: Planner, settings: Settings) -> None:
        self.loaded, self.instrument, self.settings = loaded, loaded.instrument, settings
        self.parameters, self.planner = loaded.instrument.parameters, planner
        self.pixel_range = PIXEL_RANGE if "pixel" in (settings.fit or ()) else 1.0
        self.stamps: list[Stamp] = loaded.stamps
        self.beliefs = Beliefs()
        self.errors: list[float] = []
        self._chains: dict[Chain, MisfitRule] = {}
        self._spent, self._is_alone = 0, False
        self._space = parameter_space(Communicator(), self.parameters.size)
        self._space.rounding = SINGLE.rounding

    @property
    def sampling(self) -> float:
        """Pixels per lambda / D."""
        return self.instrument.optics.sampling

    def alone(
        self, stamps: list[Stamp] | None = None, instrument: Instrument | None = None
    ) -> "Fitter":
        """Return a new fitter for this rank alone, with the present stamps or others.

        It knows nothing of earlier fits, so any rank can run one of its own and get the same.
        """
        loaded = replace(self.loaded, instrument=instrument or self.instrument)
        fitter = Fitter(loaded, replace(self.planner, comm=Communicator()), self.settings)
        fitter.beliefs, fitter.stamps = self.beliefs, stamps or self.stamps
        fitter._is_alone = True
        return fitter

    def scout(self, numbers: list[int]) -> Chain:
        """Return a new draft chain of a few stamps."""
        return self.chain(self.instrument.draft(self.pixel_range), numbers)

    def charge(self, transforms: int) -> None:
        """Count transforms that other fitters have made for this one."""
        self._spent += transforms

    def chain(
        self, fidelity: Fidelity, numbers: list[int] | None = None, *, final: bool = False
    ) -> Chain:
        """Return a new chain that follows the stamps, in single precision unless it is `final`."""
        planner = self.planner if final else replace(self.planner, precision=SINGLE)
        chain = Chain(self.instrument, fidelity, planner, numbers, is_shared=not self._is_alone)
        # The floor under the amplitudes must stand clear of single precision's rounding.
        self.follow(chain, self.settings if final else self.settings.changed(epsilon=1e-6))
        return chain

    def follow(self, chain: Chain, settings: Settings) -> None:
        """Keep a chain comparing with the present stamps, by the misfit of these settings."""
        self._chains[chain] = MisfitRule.of(
            settings,
            chain.precision,
            self.planner.comm,
            is_automatic=self.instrument.optics.keys.is_automatic(settings),
        )
        chain.compare_with(self.stamps, self._chains[chain])

    def forget(self, chain: Chain) -> None:
        """Stop updating a chain, but keep the count of its transforms."""
        del self._chains[chain]
        self._spent += chain.transforms

    @property
    def transforms(self) -> int:
        return self._spent + sum(chain.transforms for chain in self._chains)

    @cached_property
    def exact(self) -> Chain:
        """The exact chain of all stamps, in single precision."""
        return self.chain(self.instrument.exact(self.pixel_range))

    @cached_property
    def draft(self) -> Chain:
        """The draft chain of all stamps, which gives the derivatives."""
        return self.chain(self.instrument.draft(self.pixel_range))

    def believe(self, beliefs: Beliefs) -> None:
        """Apply the beliefs to the stamps as they were loaded."""
        if beliefs == self.beliefs:
            return
        self.beliefs, stamps = beliefs, self.loaded.stamps
        if (law := beliefs.noise) is not None:
            peak = max(stamp.intensity.max() for stamp in stamps) - law.darkest
            dark = max(law.dark, LEAST_PHOTONS * law.quantum**2)
            stamps = [each.with_noise(dark, law.quantum, peak, law.darkest) for each in stamps]
        if beliefs.ground:
            ground, box = np.array(beliefs.ground), box_of(stamps)
            stamps = [each.without(ground[within(each, box)]) for each in stamps]
        if beliefs.outliers:
            pairs = zip(stamps, beliefs.outliers, strict=True)
            stamps = [replace(each, outliers=tuple(own)) for each, own in pairs]
        self.use(
            [
                replace(s, weights=0 * s.weights) if s.cut.source in beliefs.dropped else s
                for s in stamps
            ]
        )

    def use(self, stamps: list[Stamp]) -> None:
        """Make these stamps the data of every chain."""
        self.stamps = stamps
        for chain, rule in self._chains.items():
            chain.compare_with(stamps, rule)

    def estimate_noise_and_spikes(self) -> None:
        """Estimate the noise and find the spikes from the data alone, before there is a model."""
        self.believe(Beliefs(self._measured_noise(self.loaded.stamps, None)))
        if self._rejects_outliers:
            self.believe(self.beliefs._replace(outliers=[find_spikes(s) for s in self.stamps]))

    def _measured_noise(
        self, stamps: list[Stamp], models: list[np.ndarray] | None
    ) -> NoiseLaw | None:
        """Return the law that the stamps show, with the photon noise of a header's usable gain."""
        if self.instrument.optics.keys.states_noise:
            return None
        law = measure_noise(stamps, models)
        if (stated := self.loaded.noise) is not None and self._check(stated.quantum, law).is_usable:
            return law._replace(quantum=stated.quantum)
        return law

    def _check(self, stated: float, law: NoiseLaw) -> GainCheck:
        light = [(each.intensity - law.darkest)[each.weights > 0] for each in self.stamps]
        return GainCheck.of(stated, law.dark, law.quantum, np.concatenate(light))

    def check_gain(self, predicted: dict[int, Prediction]) -> GainCheck | None:
        """Return how a header's gain compares with the residuals, if they told the noise."""
        if (law := self.beliefs.noise) is None or (stated := self.loaded.noise) is None:
            return None
        is_used = law.quantum == stated.quantum
        if is_used:
            models = [predicted[number].model for number in range(len(self.stamps))]
            law = measure_noise(self.stamps, models)
        check = self._check(stated.quantum, law)
        return check if check.is_usable == is_used else None  # A note must tell what was done.

    @property
    def shows_noise(self) -> bool:
        """Whether the noise is known, and more than rounding."""
        if self.beliefs.noise is None and self.loaded.noise is None:
            return False
        if self.instrument.optics.keys.states_noise:
            return True
        squared = sum(np.mean(stamp.quantum) * stamp.intensity.size / 4 for stamp in self.stamps)
        light = sum(abs(stamp.intensity - stamp.darkest).sum() for stamp in self.stamps)
        return bool(squared > EXACT**2 * light)

    @property
    def _rejects_outliers(self) -> bool:
        return self.settings.outliers == "reject" and self.shows_noise

    def find_outliers(self, predicted: dict[int, Prediction]) -> list[list[int]]:
        """Return each stamp's outlying pixels, or an empty list if none are to be rejected."""
        if not self._rejects_outliers:
            return []
        is_resolved = self.instrument.optics.sampling >= RESOLVED
        return [
            find_outliers(stamp, *predicted[number], is_resolved=is_resolved)
            for number, stamp in enumerate(self.stamps)
        ]

    def reassess(self, estimate: Estimate) -> Comparison:
        """Measure the noise, find the outliers and correct the draft, all by the exact model."""
        predicted = self.exact.predict(estimate)
        models = [predicted[number].model for number in range(len(self.stamps))]
        noise = self._measured_noise(self.stamps, models)
        self.believe(self.beliefs._replace(noise=noise, outliers=self.find_outliers(predicted)))
        self.draft.correct(estimate, predicted)
        blotches = uneven_ground(self.stamps, predicted)
        return replace(Comparison.of(self.stamps, predicted), blotches=blotches)

    def fit(
        self,
        chain: Chain,
        start: Estimate,
        free: np.ndarray,
        *,
        least_share: float,
        iterations: int = MOST_ITERATIONS,
        matrix: np.ndarray | None = None,
    ) -> Fit:
        """Fit the `free` unknowns by the Gauss-Newton method. Derivatives come from a draft.

        Args:
            least_share: a step that gains less than this share of the misfit is not taken.
            matrix: the normal matrix of the free unknowns at the start, if it is at hand.
        """
        task = StoppableTask(
            chain=chain,
            draft=chain if chain.fidelity.is_draft else self.draft,
            coordinates=Coordinates(self._space, start, np.ones(free.size)),
            free=free,
            least_share=least_share,
            known_matrix=matrix,
        )

        def descend() -> tuple[np.ndarray, float, list[float]]:
            x, history = self._space.combine(self._space.new()), list[float]()
            state = run_recipe(task, f"gauss-newton:{iterations}", x, errors=history)
            return state.x, float(np.nan_to_num(state.value, nan=np.inf)), history

        label = f"fit of {zlib.crc32(free.tobytes()):08x} among {free.size} unknowns"
        x, value, history = milestone(label, descend)
        self.errors += history
        return Fit(task.estimate(x), value)
