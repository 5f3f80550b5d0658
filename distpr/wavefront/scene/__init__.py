"""A wavefront and an unknown extended object, from images with a known diversity."""
