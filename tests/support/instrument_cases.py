"""The usual keys of a small simulated telescope."""

from telescope import Telescope

SMALL = Telescope(width=25, pixels=27, modes=8, band=(0.95, 1.05))
USUAL = ["flux", "background", "shift"]
