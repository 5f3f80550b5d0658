"""The unknowns of a fit, in named blocks, and the inputs of the stages that follow from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from scipy import sparse

from distpr.wavefront.chain.stages.camera import CameraInputs
from distpr.wavefront.chain.stages.exposure import ExposureStage
from distpr.wavefront.chain.stages.fields import FIELD_INPUTS
from distpr.wavefront.chain.stages.pupil import PupilStage

OF_FIELDS, OF_EXPOSURE = slice(0, len(FIELD_INPUTS)), slice(len(FIELD_INPUTS), None)
"""Which stage takes which of an image's own inputs."""


class Inputs:
    """The layout of one vector that holds the inputs of all stages.

    The pupil's come first, then the camera's, and then each image's own in turn. `places` has each
    name's indices, and `shared` counts the pupil's and the camera's. Where an image has several
    inputs of one name, the indices run over the images first.
    """

    def __init__(self, modes: int, images: int) -> None:
        sizes = PupilStage.input_sizes(modes) | dict.fromkeys(CameraInputs._fields, 1)
        ends = dict(zip(sizes, accumulate(sizes.values()), strict=True))
        self.places = {name: np.arange(end - sizes[name], end) for name, end in ends.items()}
        self.shared = sum(sizes.values())
        self.pupil = slice(0, self.shared - len(CameraInputs._fields))
        self.camera = slice(self.pupil.stop, self.shared)
        own = dict.fromkeys(FIELD_INPUTS, 1) | ExposureStage.input_sizes()
        self._each = sum(own.values())
        self.size = self.shared + images * self._each
        indices = self.of_images(np.arange(self.size)).T
        for (name, size), end in zip(own.items(), accumulate(own.values()), strict=True):
            self.places[name] = indices[end - size : end].ravel()

    def of_images(self, inputs: np.ndarray) -> np.ndarray:
        """Return the images' part of such a vector, as a view `[image, input]`."""
        return inputs[self.shared :].reshape(-1, self._each)


@dataclass(frozen=True)
class Block:
    """Unknowns that belong together.

    Attributes:
        effects: for each input that they change, the matrix `[input, unknown]` by which they do.
        default: their value while they are not fitted.
        prior: the standard deviation about the default that is expected before any data.
    """

    name: str
    effects: Mapping[str, np.ndarray]
    default: float = 0.0
    lower: float = -np.inf
    upper: float = np.inf
    prior: float | np.ndarray = np.inf

    @property
    def size(self) -> int:
        return next(iter(self.effects.values())).shape[1]


class Parameters:
    """All blocks end to end. The stages' inputs are `known + design @ values`."""

    def __init__(self, inputs: Inputs, known: np.ndarray, blocks: Sequence[Block]) -> None:
        self.layout, self.known = inputs, known
        ends = accumulate(block.size for block in blocks)
        self.places = {
            b.name: np.arange(end - b.size, end) for b, end in zip(blocks, ends, strict=True)
        }
        self.sizes = {block.name: block.size for block in blocks}
        if len(self.sizes) < len(blocks):
            names = [block.name for block in blocks]
            raise ValueError(f"Two blocks are named '{max(names, key=names.count)}'. Rename one.")
        self.default, self.lower, self.upper, self.prior = (
            np.concatenate([np.broadcast_to(getattr(block, name), block.size) for block in blocks])
            for name in ("default", "lower", "upper", "prior")
        )
        self.size = self.default.size
        entries = []
        for block in blocks:
            for name, matrix in block.effects.items():
                rows, columns = np.nonzero(matrix)
                places = inputs.places[name][rows], self.places[block.name][columns]
                entries.append((matrix[rows, columns], *places))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        self.design = sparse.csr_array((values, (rows, columns)), shape=(inputs.size, self.size))
        self._transposed, self._magnitudes = self.design.T.tocsr(), abs(self.design)

    def named(self, *names: str) -> np.ndarray:
        """Return a mask of these blocks' unknowns. A block that this problem lacks has none."""
        mask = np.zeros(self.size, bool)
        for name in names:
            mask[self.places.get(name, [])] = True
        return mask

    def inputs(self, values: np.ndarray) -> np.ndarray:
        """Return all the stages' inputs for these values of the unknowns."""
        return self.known + self.design @ values

    def input(self, name: str, values: np.ndarray) -> np.ndarray:
        """Return the inputs of one name for these values of the unknowns."""
        return self.inputs(values)[self.layout.places[name]]

    def adjoint(self, by_inputs: np.ndarray) -> np.ndarray:
        """Turn a gradient by the inputs into one by the unknowns."""
        return self._transposed @ by_inputs

    def touched(self, mask: np.ndarray) -> np.ndarray:
        """Return a mask of the inputs that the masked unknowns change."""
        return self._magnitudes @ mask > 0

    def fitting(
        self, name: str, wanted: np.ndarray, values: np.ndarray, free: np.ndarray
    ) -> np.ndarray:
        """Return the values, with the free ones changed to bring one input nearest to `wanted`."""
        effects, change = self.design[self.layout.places[name]], np.zeros(self.size)
        (acting,) = np.nonzero(free & (abs(effects).sum(axis=0) > 0))
        missing = wanted - self.input(name, values)
        change[acting] = np.linalg.lstsq(effects[:, acting].toarray(), missing, rcond=1e-9)[0]
        return values + change
