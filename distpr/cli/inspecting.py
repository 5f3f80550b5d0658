"""The work of `inspect`. Its report is made of comments, so all it prints is a problem file."""

import textwrap
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from distpr.detector.screening import screen
from distpr.errors import InputError, count, describe_shape
from distpr.optics.units import LONGEST_X_RAYS, format_length, format_wavelength
from distpr.parallel.communicator import Communicator
from distpr.parallel.failure import job
from distpr.parallel.slabs import pieces
from distpr.readers.arrays import expand, format_of, open_array, open_stored
from distpr.readers.axes import SeveralEntries, describe_axes, split_choices, with_choices
from distpr.readers.formats import SeveralArrays
from distpr.runs.kinds import KINDS, problem_class
from distpr.schema.header import LENGTHS, Header
from distpr.schema.images import ImageKeys, describe_files, describe_planes
from distpr.schema.stacks import Stack
from distpr.schema.stated import describe_value, keys_in

MOST_ARRAYS = 20
"""The most arrays of one file that are opened and listed."""
UNLISTED = ("source", "colour", "orientations", "notes")
"""The fields of a `Header` that state no value, or that a note explains."""
NEEDED = {
    "wavefront": {
        "wavelength": '"520 nm"',
        "pixel": '"130 nm"',
        "numerical_aperture": "0.85",
        "defocus": '{ step = "200 nm" }',
    },
    "holography": {
        "wavelength": '"633 nm"',
        "pixel": '"5.3 um"',
        "distance": '{ start = "10 mm", step = "5 mm" }',
    },
    "diffraction": {},
}
"""For each kind of problem, the keys of `[optics]` that it needs, each with an example."""


def run_inspect(name: str, kind: str | None) -> None:
    """Print the report on a file. Rank 0 alone reads it."""
    with job() as ranks:
        print(ranks.on_root(lambda: inspect(name, kind)))


def inspect(name: str, kind: str | None = None) -> str:
    """Return what distpr finds in a file of images, as comments, and a problem file for it."""
    (path, *_), part = expand(name, Path())
    array, choices = split_choices(part)
    facts, file = [("File", f"{name}, read as {format_of(path)}")], name.removesuffix(f":{part}")
    try:
        stored = open_stored(path, array)
        parts = stored.parts
    except SeveralArrays as error:
        parts = error.parts
        array = max(parts[:MOST_ARRAYS], key=lambda each: _size(path, each))
        name = with_choices(f"{file}:{array}", choices)
        stored = open_stored(path, array)
    if len(parts) > 1:
        facts += [("Array", f"{each}: {_outline(path, each)}") for each in parts[:MOST_ARRAYS]]
        if len(parts) > MOST_ARRAYS:
            facts.append(("Array", f"and {len(parts) - MOST_ARRAYS} more"))
    which_array = f"{stored.part}: " if len(parts) > 1 else ""
    facts.append(("Axes", f"{which_array}{describe_axes(stored)}"))
    for _ in range(2):  # Colours show that they differ only once the other axes are chosen.
        try:
            images = open_array(name)
            own_facts = list(_facts(images))
            break
        except SeveralEntries as error:
            facts.append(("Choose", str(error)))
            name = with_choices(name, {axis: int(axis == "colour") for axis in error.axes})
    else:
        images = open_array(name)
        own_facts = list(_facts(images))
    facts += own_facts
    has_detector_mask = format_of(path) == "hdf5" and bool(images.own_mask)
    is_pattern = format_of(path) in ("cxi", "fabio") or has_detector_mask
    if kind is None:
        kind = "diffraction" if is_pattern else "wavefront"
        others = " or ".join(each for each in KINDS if each != kind)
        facts.append(("Kind", f"{kind} is a guess. For {others}, pass --kind."))
    return "\n".join([*_comments(facts), "", *_problem_file(name, images, kind)])


def _size(path: Path, part: str) -> int:
    """Return how many values an array holds, or 0 if it cannot be opened."""
    try:
        return int(np.prod(open_stored(path, part).shape))
    except InputError:
        return 0


def _outline(path: Path, part: str) -> str:
    """Return an array's shape as text, or why it cannot be opened."""
    try:
        return describe_shape(open_stored(path, part).shape)
    except InputError as error:
        return str(error)


def _facts(images: Stack) -> Iterator[tuple[str, str]]:
    """Yield the report's labels and texts on the images' shape, calibration and values."""
    planes = f"{count(len(images), 'plane')} of {describe_shape(images.frame)} pixels"
    yield "Images", f"{planes} from {describe_files(images)}"
    if stated := list(_stated(images.header)):
        yield "States", f"{', '.join(stated)}, in its {images.header.source}"
    else:
        yield "States", "no calibration"
    if images.missing:
        causes = "; ".join(list(dict.fromkeys(images.missing.values()))[:5])
        yield "Missing", f"planes {describe_planes(sorted(images.missing))}: {causes}"
    if images.is_complex:
        yield "Values", "complex, so it is a field, and can serve as solver.start"
    elif present := _present(images):
        keys = ImageKeys(images=images, planes=present)
        try:
            yield "Values", _values(images, present)
        except SeveralEntries:
            raise
        except InputError as error:
            yield "Values", str(error)
            return
        notes = screen(keys, Communicator(), trust_full_scale=True).notes
        yield from (("Note", note) for note in keys.input_notes() + notes)


def _present(images: Stack) -> list[int]:
    return [plane for plane in range(len(images)) if plane not in images.missing]


def _stated(header: Header) -> Iterator[str]:
    """Yield a phrase for each value that a header states."""
    for name in (each.name for each in fields(header)):
        value = getattr(header, name)
        is_plain = name in UNLISTED or (name == "pixel_height" and header.has_square_pixels)
        if value is not None and not is_plain:
            if name == "wavelength" and value <= LONGEST_X_RAYS:
                value = format_wavelength(value)
            elif name in LENGTHS:
                lengths = [format_length(each, 7) for each in np.ravel(value)]
                value = lengths if len(lengths) > 1 else lengths[0]
            yield f"{name.replace('_', ' ')} {describe_value(value)}"


def _values(images: Stack, planes: list[int]) -> str:
    """Describe the range of the planes' values, and count their blank and masked pixels."""
    low, high, blank, masked = np.inf, -np.inf, 0, 0
    for plane in planes:
        for rows in pieces(range(images.frame[0]), images.frame[1]):
            values = images.read(plane, rows)
            finite = values[np.isfinite(values)]
            low, high = finite.min(initial=low), finite.max(initial=high)
            blank += values.size - finite.size
            masked += int((images.own_mask.read(plane, rows) != 0).sum()) if images.own_mask else 0
    texts = [f"from {low:.10g} to {high:.10g}"] if low <= high else []
    texts += [f"{count(blank, 'pixel')} without a value"] if blank else []
    texts += [f"{count(masked, 'pixel')} in the file's own mask"] if masked else []
    return "; ".join(texts)


def _comments(facts: list[tuple[str, str]]) -> Iterator[str]:
    """Yield the facts as wrapped TOML comments, with their labels in a column."""
    for label, text in facts:
        lines = textwrap.wrap(text, 85, break_long_words=False, break_on_hyphens=False)
        yield from (f"# {'' if n else label:<9}{line}" for n, line in enumerate(lines))


def _problem_file(name: str, images: Stack, kind: str) -> Iterator[str]:
    """Yield a problem file's lines, with a commented example for each key still needed."""
    yield from (f'kind = "{kind}"', "", "[images]", f"path = {_toml(name)}")
    if images.missing:
        yield f"planes = {describe_planes(_present(images))}"
    if kind == "diffraction":
        yield '# mask = "mask.npy"  # Nonzero on the beamstop, the gaps and the bad pixels.'
        yield '# quantity = "amplitude"  # If the file holds the roots of the intensities.'
    places = problem_class(kind).places()
    stated = keys_in(images.header, places, len(images))
    optics = {key: _toml(value) for key, value in stated.items() if places[key][0] == "optics"}
    needless = {"numerical_aperture"} if "f_number" in optics else set()
    needless |= {"defocus"} if len(images) == 1 else set()
    if NEEDED[kind]:
        yield from ("", "[optics]", *(f"{key} = {value}" for key, value in optics.items()))
    for key, example in NEEDED[kind].items():
        if key not in {*optics, *needless}:
            yield f"# {key} = {example}  # Only an example, as the file does not say."
            if key == "numerical_aperture":
                yield "# For a telescope, give f_number instead, and a list as the defocus."
            if (kind, key) == ("holography", "wavelength"):
                yield '# For X-rays, give their energy as the wavelength, such as "20 keV".'
    if kind == "holography":
        yield from ("", "[object]", '# delta_beta = 1000  # If it is of one material; or "auto".')


def _toml(value: Any) -> str:
    """Return a value as TOML, on one line."""
    import tomli_w

    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return tomli_w.dumps({"key": value}).removeprefix("key = ").strip()
