"""The last stage: from a model of some images to half its chi-square against them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from distpr.detector.stamps import Stamp
from distpr.fitting.terms import Sweep
from distpr.misfits import MISFITS
from distpr.misfits.measured import Measured
from distpr.parallel.communicator import Communicator
from distpr.precision import Precision
from distpr.schema.settings import Settings

ROOT_BIAS = 0.25
"""The photons to add to a count so that its root has no bias. The mean root of `n` photons is about
`sqrt(n - 1/4)`."""


@dataclass(frozen=True)
class MisfitRule:
    """How the settings compare a model with the data.

    `adaptive_floor` is the constant of adaptive weights as a share of an image's light, or None.
    `bias` is added to the data, in photons. The root of a count is on average a quarter of a photon
    too low, which a named method leaves as it is.
    """

    sweep: Sweep
    is_gaussian: bool
    adaptive_floor: float | None
    bias: float

    @classmethod
    def of(
        cls, settings: Settings, precision: Precision, comm: Communicator, *, is_automatic: bool
    ) -> "MisfitRule":
        """Return the rule for these settings, with its kernel loaded on every rank."""
        misfit, line = MISFITS[settings.misfit], np.ones((1, 1))
        loop = misfit.gradient(Measured.of(line, line)).load(comm, precision)
        floor = settings.adaptive_floor if settings.weights == "adaptive" else None
        compares_roots = misfit.assumes in ("nothing", "photons")
        return cls(
            sweep=Sweep(loop, settings.epsilon or 0.0),
            is_gaussian=misfit.assumes == "gaussian",
            adaptive_floor=floor,
            bias=ROOT_BIAS if is_automatic and compares_roots else 0.0,
        )


class ImageMisfit(Protocol):
    """What a chain needs of its last stage. `MisfitStage` describes the methods."""

    def forward(self, model: np.ndarray) -> tuple[float, np.ndarray]: ...

    def amplitude_sums(self, signal: np.ndarray, background: np.ndarray) -> np.ndarray: ...


class MisfitStage:
    """The misfit of a batch of stamps of one size. Images are `[image, y, x]`.

    A pixel whose light is `I` has the variance `quantum * (I + offset)`. So the root of
    `I + offset` has an even noise, and model and data are compared with that offset added.
    """

    def __init__(self, stamps: Sequence[Stamp], rule: MisfitRule, precision: Precision) -> None:
        self._rule, self._complex, shape = rule, precision.complex, stamps[0].intensity.shape

        def stacked(maps: list[np.ndarray | float]) -> np.ndarray:
            whole = np.empty((len(maps), *shape), precision.real)
            for image, each in zip(whole, maps, strict=True):
                image[:] = each
            return whole

        self.intensity = stacked([each.intensity for each in stamps])
        self._offset = stacked([each.offset for each in stamps])
        # The model may sink to a hundredth of a dark pixel's level. The variances may not.
        self._least = stacked([each.least_level for each in stamps]) / 100
        self._weights = stacked([each.used_weights / each.quantum for each in stamps])
        bias = stacked([rule.bias * each.quantum for each in stamps])
        self._data = np.maximum(self.intensity + self._offset + bias, 0)
        weights = 4 * self._weights
        if rule.is_gaussian:
            weights /= np.maximum(self._data, 100 * self._least)
        lines = (each.reshape(len(stamps), -1) for each in (np.sqrt(self._data), weights))
        self._measured = Measured.of(*lines)

    def forward(self, model: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the misfit, and its derivative by each pixel of the model."""
        level = model + self._offset
        root = np.sqrt(np.maximum(level, self._least))
        block = root.reshape(len(root), -1).astype(self._complex)
        sums = np.zeros((2, len(block)))
        self._rule.sweep.against(self._measured, sums)(block, 0, len(block))
        values = sums[0] / 2
        slope = block.real.reshape(root.shape) / (2 * root) * (level > self._least)
        if self._rule.adaptive_floor is not None:
            light = (np.maximum(self.intensity, 0) * self._weights).sum(axis=(1, 2), dtype=float)
            floor = 2 * self._rule.adaptive_floor * light + 1e-300
            slope /= (1 + values / floor)[:, None, None]
            values = floor * np.log1p(values / floor)
        return float(values.sum()), slope

    def curvature(self, model: np.ndarray) -> np.ndarray:
        """Return each pixel's inverse variance.

        It is taken midway between the model and the data, which is safe for a dark model.
        """
        level = (np.maximum(model + self._offset, 0) + self._data) / 2
        return self._weights / np.maximum(level, 50 * self._least)

    def amplitude_sums(self, signal: np.ndarray, background: np.ndarray) -> np.ndarray:
        """Return the amplitudes' squared residual and the data's light, above the background."""
        used = self._weights > 0
        data = np.maximum(self.intensity - background, 0) * used
        gap = np.sqrt(np.maximum(signal, 0)) * used - np.sqrt(data)
        return np.array([np.vdot(gap, gap), data.sum()], float)
