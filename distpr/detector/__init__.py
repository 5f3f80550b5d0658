"""From counts to calibrated planes: masks, background, noise, and where the light is."""
