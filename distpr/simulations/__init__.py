"""Simulated cases whose answer is known."""

from distpr.simulations.bar_chart import BAR_CHART, BINNED_BAR_CHART
from distpr.simulations.instruments import BEAD, GRANULATION, SPECKS, STAR
from distpr.simulations.li_zhou import ANNULAR, EIGHTEEN_SEGMENT, VON_KARMAN
from distpr.simulations.objects import CELLS, CLOUDS, CRYSTAL, TILES
from distpr.simulations.scene import Scene
from distpr.simulations.seven_segment import SEVEN_SEGMENT
from distpr.simulations.xray import XRAY

SCENES: dict[str, Scene] = {
    "seven-segment": SEVEN_SEGMENT,
    "annular": ANNULAR,
    "von-karman": VON_KARMAN,
    "eighteen-segment": EIGHTEEN_SEGMENT,
    "bead": BEAD,
    "star": STAR,
    "granulation": GRANULATION,
    "specks": SPECKS,
    "xray": XRAY,
    "bar-chart": BAR_CHART,
    "binned-bar-chart": BINNED_BAR_CHART,
    "cells": CELLS,
    "tiles": TILES,
    "clouds": CLOUDS,
    "crystal": CRYSTAL,
}
