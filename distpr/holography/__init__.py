"""A wave from in-line intensity images at several distances."""

from distpr.holography.problem import Holography

__all__ = ["Holography"]
