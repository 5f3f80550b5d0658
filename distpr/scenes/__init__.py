"""Simulated cases whose answer is known."""

from distpr.scenes.scene import WavefrontScene
from distpr.scenes.seven_segment import SEVEN_SEGMENT

SCENES: dict[str, WavefrontScene] = {
    "seven-segment": SEVEN_SEGMENT,
}
