"""The kinds of problem, by the name that a problem file gives them."""

from distpr.problems.diffraction import Diffraction
from distpr.problems.holography import Holography
from distpr.problems.problem import Problem
from distpr.problems.wavefront import Wavefront

KINDS: dict[str, type[Problem]] = {kind.kind: kind for kind in (Wavefront, Diffraction, Holography)}
