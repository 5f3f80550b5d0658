"""An object of one material, as X-rays see it: the unknown is its phase."""
