"""What follows from the effects' declarations: their blocks, candidates and fitted values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distpr.wavefront.chain.blocks import Block, Parameters
from distpr.wavefront.chain.effects import EFFECTS, image_effects, pupil_effects
from distpr.wavefront.chain.effects.effect import Unknowns
from distpr.wavefront.geometry.framing import Framing
from distpr.wavefront.geometry.keys import FITTED_BLOCKS
from distpr.wavefront.geometry.optics import Optics


class Candidate(NamedTuple):
    """The names of blocks that `auto` may free together, and whether that needs strong proof."""

    names: Sequence[str]
    is_doubtful: bool


def pupil_effect_blocks() -> list[Block]:
    """Return the unknowns of the effects on the pupil."""
    return [_block(each, np.ones((1, 1))) for effect in pupil_effects() for each in effect.unknowns]


def image_effect_blocks(framing: Framing) -> list[Block]:
    """Return the unknowns of the effects on the images. Each value has all its owners in a run."""
    owners = {
        "instrument": np.zeros(len(framing.cuts), int),
        "source": framing.sources,
        "plane": np.unique(framing.planes, return_inverse=True)[1],
    }
    return [
        _block(each, np.eye(owners[each.each].max() + 1)[owners[each.each]])
        for effect in image_effects()
        for each in effect.unknowns
    ]


def _block(unknowns: Unknowns, owners: np.ndarray) -> Block:
    """Return the block for a declaration. `owners` `[image, owner]` says whose each image is."""
    effects = {unknowns.name: np.kron(np.eye(unknowns.size), owners)}
    return Block(unknowns.name, effects, 0.0, unknowns.lower, unknowns.upper, unknowns.prior)


def fitted_blocks() -> dict[str, tuple[str, ...]]:
    """Return the blocks of unknowns that each name in `solver.fit` stands for."""
    return FITTED_BLOCKS | {
        effect.fit_name: tuple(each.name for each in effect.unknowns)
        for effect in EFFECTS
        if effect.fit_name
    }


def effect_candidates(optics: Optics, framing: Framing) -> list[Candidate]:
    """Return the trials of the effects that `auto` may make, unless `solver.fit` is stated."""
    return [
        Candidate(names, effect.candidate == "doubtful")
        for effect in EFFECTS
        if effect.candidate
        for names in effect.trials(optics, framing)
    ]


def effect_values(
    parameters: Parameters, values: np.ndarray, sigmas: np.ndarray, free: np.ndarray, unit: float
) -> dict[str, tuple[float, float]]:
    """Return each fitted effect's value and error bar, by its name under the result's `fitted/`.

    Several values of one block are numbered from 0. `unit` is the counts that the chain calls 1.
    """
    found = {}
    for effect in EFFECTS:
        for each in effect.unknowns:
            if each.unit is not None and free[own := parameters.places[each.name]].any():
                scale, name = unit**each.power_of_counts, _label(each)
                shown, errors = effect.reported(scale * values[own], scale * sigmas[own])
                for number, pair in enumerate(zip(shown, errors, strict=True)):
                    found[f"{name}_{number}" if len(shown) > 1 else name] = pair
    return found


def effect_unit(label: str) -> str:
    """Return the unit of a name that `effect_values` gives, or "" for any other."""
    units = {_label(each): each.unit for effect in EFFECTS for each in effect.unknowns}
    return units.get(label, units.get(label.rpartition("_")[0])) or ""


def _label(unknowns: Unknowns) -> str:
    return unknowns.name.replace(" ", "_")
