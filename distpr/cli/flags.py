"""Flags that stand for keys of the problem file."""

import tomllib
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import click

from distpr.errors import InputError


class Flag(NamedTuple):
    """A command-line flag that sets `key`, such as "solver.seed"."""

    key: str
    metavar: str | None
    """What the help shows for its value. None for a switch."""
    help: str
    name: str | None = None
    """The flag's name, where the last word of the key would not do."""

    @property
    def argument(self) -> str:
        """The name under which Click passes its value."""
        return self.name or self.key.rpartition(".")[2]


METHOD = Flag("solver.method", "RECIPE", "auto, a method, or a chain like sequential:5,lbfgs.")
SOLVER_FLAGS = (
    Flag("solver.misfit", "NAME", "amplitude (the default), amplitude-sqrt, poisson or intensity."),
    Flag("solver.weights", "fixed|adaptive", "Adaptive weights trust ill-fitting images less."),
    Flag("solver.iterations", "K", "The most iterations of the whole recipe; 1000 by default."),
    Flag("solver.tolerance", "T", "Stop below this error. 0 turns every early stop off."),
    Flag("solver.discrepancy", "auto|on|off", "Stop at the noise; auto without --tolerance."),
    Flag("solver.start", "flat|random|FILE", "The first guess; flat unless there is a seed."),
    Flag("solver.seed", "S", "The seed of a random start."),
    Flag("solver.fit", "LIST", "What to calibrate from the images, such as flux,shift."),
    Flag("solver.truth", "FILE", "A known field to compare the answer with."),
    Flag("solver.precision", "single|double", "Double by default."),
    Flag("solver.backend", "NAME", "mpi4py-fft, pyfftw or mkl; by default the fastest here."),
    Flag("solver.exchange", "auto|packed|transfer", "How ranks trade slabs; by default the best."),
    Flag("solver.threads", "N", "For each rank; by default its share of the cores."),
    Flag("solver.reproducible", None, "The same bits on any number of ranks."),
    Flag("solver.walltime", "TIME", "Stop with a checkpoint before this has passed: 2h, 01:30:00."),
    Flag("solver.checkpoint_every", "TIME", "10min by default."),
)
PROBLEM_FLAGS = (
    Flag("kind", "KIND", "wavefront, the default, holography or diffraction."),
    Flag("optics.wavelength", "LENGTH|ENERGY", "Such as 520nm or 20keV."),
    Flag("optics.pixel", "LENGTH", "Its size, or Y,X if oblong; for a microscope, at the sample."),
    Flag("optics.numerical_aperture", "NA", "Or give --f-number."),
    Flag("optics.f_number", "F", "The focal length over the pupil's diameter."),
    Flag("optics.refractive_index", "N", "Of the immersion; 1 by default."),
    Flag("optics.sample_index", "N", "Of the medium around the emitter."),
    Flag("optics.depth", "LENGTH", "The emitter's distance from the coverslip."),
    Flag(
        "optics.defocus",
        "LIST|START:STEP",
        "Such as -2waves,0waves,2waves or -3.9um:300nm. With :300nm the focus is found.",
    ),
    Flag(
        "optics.distance",
        "LIST|START:STEP|NEAR..FAR",
        "Of holograms, such as 1cm,2cm. With 5um..40um the focus is sought in that range.",
    ),
    Flag("optics.diversity", "FILE", "Known phase maps, in radians."),
    Flag("source.kind", "point|scene", "A point by default, or an unknown object.", name="source"),
    Flag("pupil.aperture", "FILE", "The pupil's amplitude; a circle by default."),
    Flag("pupil.obscuration", "RATIO", "The central obscuration's share of the diameter."),
    Flag("pupil.amplitude", "known|free", "Whether the pupil's amplitude is also unknown."),
    Flag(
        "pupil.basis",
        "LIST",
        "auto, the default with optics; pixels; zernike:37; segments; or zernike:37,pixels.",
    ),
    Flag("object.support", "FILE|auto", "Where a diffracting object may lie; auto by default."),
    Flag("object.constraint", "complex|real|nonnegative", "What else is known of it."),
    Flag("object.delta_beta", "RATIO|auto", "Of holograms of one material, as with X-rays."),
    Flag("images.background", "NUMBER|FILE", "Estimated when absent."),
    Flag("images.flat", "FILE", "The flat field, which divides the images."),
    Flag("images.mask", "FILE", "Nonzero marks a bad pixel."),
    Flag("images.mask_marks", "bad|good", "What nonzero marks in the mask; bad by default."),
    Flag("images.gain", "G", "Photons for each count."),
    Flag("images.read_noise", "SIGMA", "In counts."),
)
_BY_ARGUMENT = {flag.argument: flag for flag in (METHOD, *SOLVER_FLAGS, *PROBLEM_FLAGS)}


def with_flags(*flags: Flag) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Add the flags to a command, and `--set` for all the keys that have none."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        text = "Any key of the problem file, or an entry of its table. No value removes it."
        command = click.option(
            "--set", "assignments", multiple=True, metavar="SECTION.KEY=VALUE", help=text
        )(command)
        for flag in reversed(flags):
            name, switch = "--" + flag.argument.replace("_", "-"), flag.metavar is None
            option = click.option(
                name, metavar=flag.metavar, is_flag=switch, default=None, help=flag.help
            )
            command = option(command)
        return command

    return decorate


def changes_from(assignments: Iterable[str], flags: Mapping[str, Any]) -> dict[str, Any]:
    """The command line's keys and values, as `distpr.load` takes them."""
    texts = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(
                f"--set {assignment} has no value. Write it like pupil.amplitude=free."
            )
        texts[key.strip()] = text.strip()
    texts |= {_BY_ARGUMENT[name].key: text for name, text in flags.items() if text is not None}
    return {key: _value(key, text) for key, text in texts.items()}


def _value(key: str, text: str | bool) -> Any:
    """Parse a flag's text as TOML, or else keep it as text, so that it needs no quotes.

    Some keys also take the short forms `A,B`, `START:STEP` and `NEAR..FAR`.
    """
    if not isinstance(text, str) or key == "solver.method":
        return text
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        if key not in ("optics.defocus", "optics.distance", "solver.fit") or not text:
            return text or None
    if text.count("..") == 1:
        return {"search": text.split("..")}
    if text.count(":") == 1:
        pairs = zip(("start", "step"), text.split(":"), strict=True)
        return {name: amount for name, amount in pairs if amount.strip()}
    return text.split(",")
