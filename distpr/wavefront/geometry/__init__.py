"""What the keys say: the optics, the pupil and its modes, and which pixels a fit uses."""
