"""A pupil's field from images of a point source."""

from distpr.wavefront.problem import Wavefront

__all__ = ["Wavefront"]
