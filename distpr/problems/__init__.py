"""Measurements and priors, turned into an objective and constraint sets."""
