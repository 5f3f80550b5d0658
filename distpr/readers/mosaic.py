"""The raw frames of a colour camera, in which each pixel lies under one filter of a mosaic.

A pattern lists the filters over the first stored pixels, row by row, like "RG/GB". It repeats over
the frame.
"""

from dataclasses import replace

import numpy as np

from distpr.errors import InputError
from distpr.readers.formats import Stored
from distpr.schema.stacks import GAP, OTHER_COLOUR

COLOURS = ("red", "green", "blue")
UNKNOWN = "??/??"
"""The pattern of a mosaic whose filters the file does not name."""


def pattern_of(letters: str, width: int, first: tuple[int, int] = (0, 0)) -> str:
    """Return the pattern of filters that are listed in rows of `width`.

    `first` is the row and the column of that list under which the first stored pixel lies.
    """
    tile = np.roll(np.reshape(list(letters), (-1, width)), np.negative(first), axis=(0, 1))
    return "/".join("".join(row) for row in tile)


def upside_down(pattern: str, height: int) -> str:
    """Return the pattern of a frame of this `height` whose rows are reversed."""
    rows = pattern.split("/")
    return "/".join(rows[(height - 1 - n) % len(rows)] for n in range(len(rows)))


def in_one_colour(stored: Stored, name: str, colour: int | None) -> Stored:
    """Return a mosaic with all pixels masked but those of one colour, or with None as it is.

    `colour` counts among `COLOURS`. The filters differ in their light and in their wavelength, so
    the pixels of several fit no one image.
    """
    pattern, (height, width) = stored.header.mosaic or UNKNOWN, stored.shape[-2:]
    if colour is None:
        return stored
    tile = np.array([list(row) for row in pattern.split("/")])
    present = [each for each in COLOURS if each[0].upper() in tile]
    if not present and colour == COLOURS.index("green"):
        is_used, word = np.arange(tile.size).reshape(tile.shape) == 0, "unknown"
        note = (
            "{} is the Bayer mosaic of a colour camera, whose pattern it does not state. Only the "
            "pixels of even rows and columns were used, which share one filter. Give that colour's "
            "wavelength"
        )
    elif colour < len(COLOURS) and (word := COLOURS[colour]) in present:
        is_used = tile == word[0].upper()
        others = " or ".join(f":colour={each}" for each in present if each != word)
        note = (
            f"{{}} is the Bayer mosaic of a colour camera. Only its {word} pixels were used, so "
            f"give the wavelength of that filter. For another colour, end the name with {others}"
        )
    else:
        raise InputError(
            f"The Bayer mosaic of {name}, {pattern}, has no such colour. Choose among "
            f"{', '.join([*present, 'all'])}, or leave the choice out."
        )
    flags = np.where(is_used, 0, OTHER_COLOUR)[:, np.arange(width) % tile.shape[1]]

    def own_mask(index: tuple[int | slice, ...]) -> np.ndarray:
        mask = flags[np.arange(height)[index[-1]] % len(tile)]
        return np.where(stored.own_mask(index), GAP, mask) if stored.own_mask else mask

    note += ". If the camera has no mosaic, end it with :colour=all."
    return replace(
        stored, own_mask=own_mask, header=replace(stored.header, colour=word).noting(note)
    )


def greens_differ(image: np.ndarray, pattern: str) -> bool:
    """Whether an image `[y, x]` shows that a 2 x 2 pattern has its greens on the wrong diagonal.

    The two greens gather the same light, which red and blue seldom do.
    """
    if min(image.shape) < 4 or pattern.count("G") != 2 or len(pattern) != len(UNKNOWN):
        return False
    cells = np.nan_to_num(image[: len(image) // 2 * 2, : image.shape[1] // 2 * 2].astype(float))
    sites = np.array([cells[y::2, x::2].ravel() for y in (0, 1) for x in (0, 1)])
    is_green = np.array([each == "G" for each in pattern.replace("/", "")])
    greens, others = (np.subtract(*sites[which]) for which in (is_green, ~is_green))
    # The light's slope cancels in the sum, so the median step tells the noise.
    chance = 8 * np.median(abs(others - np.median(others))) * np.sqrt(others.size)
    light = (sites - np.quantile(sites, 0.1)).sum() / 4
    return bool(abs(greens.sum()) > max(4 * abs(others.sum()), chance, 0.05 * light))
