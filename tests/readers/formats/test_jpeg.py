"""Tests of `distpr.readers.formats.jpeg`."""

import numpy as np
from PIL import Image
from table_files import read

import distpr


def test_jpeg_is_read_with_a_note_on_its_losses(tmp_path):
    image = np.add.outer(np.arange(32), 3 * np.arange(48)).astype(np.uint8)
    Image.fromarray(image).convert("RGB").save(tmp_path / "a.jpg", quality=95)
    assert abs(read(tmp_path / "a.jpg") - image).max() <= 2
    keys = {"kind": "diffraction"}
    assert "JPEG has altered" in distpr.load(tmp_path / "a.jpg", keys).input_notes()[0]
