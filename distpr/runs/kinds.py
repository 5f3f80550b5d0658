"""The kinds of problem, by the name that a problem file gives them."""

from importlib import import_module

from distpr.schema.problem import Problem

KINDS = {"wavefront": "Wavefront", "diffraction": "Diffraction", "holography": "Holography"}
"""Each kind is a package of that name, which offers this class."""


def problem_class(kind: str) -> type[Problem]:
    """Return a kind's class. It is imported only now, so that no job waits for the other kinds."""
    return getattr(import_module(f"distpr.{kind}"), KINDS[kind])
