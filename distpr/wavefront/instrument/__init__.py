"""A wavefront as a real instrument records it: incoherent light, pixels, and uncertain settings."""
