"""An object from one oversampled diffraction pattern and a support, in 2-D or 3-D."""

from distpr.diffraction.problem import Diffraction

__all__ = ["Diffraction"]
