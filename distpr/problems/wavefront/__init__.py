"""A pupil's field from images of a point source."""

from distpr.problems.wavefront.problem import Wavefront

__all__ = ["Wavefront"]
