"""Simulated cases whose answer is known."""

from distpr.scenes.li_zhou import ANNULAR, EIGHTEEN_SEGMENT, VON_KARMAN
from distpr.scenes.scene import WavefrontScene
from distpr.scenes.seven_segment import SEVEN_SEGMENT

SCENES: dict[str, WavefrontScene] = {
    "seven-segment": SEVEN_SEGMENT,
    "annular": ANNULAR,
    "von-karman": VON_KARMAN,
    "eighteen-segment": EIGHTEEN_SEGMENT,
}
