"""The kinds of problem, by the name that a problem file gives them."""

from distpr.diffraction import Diffraction
from distpr.holography import Holography
from distpr.schema.problem import Problem
from distpr.wavefront import Wavefront

KINDS: dict[str, type[Problem]] = {kind.kind: kind for kind in (Wavefront, Diffraction, Holography)}
