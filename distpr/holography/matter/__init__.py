"""An object of one material, as X-rays see it: its phase is the unknown, and sets its absorption."""
