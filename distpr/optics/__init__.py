"""Apertures, defocus, Zernike polynomials, unwrapping and units."""
