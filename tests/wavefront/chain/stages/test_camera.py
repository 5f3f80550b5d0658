"""Tests of `distpr.wavefront.chain.stages.camera`."""

import numpy as np
from chain_cases import assert_adjoint, noise
from reference import complex_noise

from distpr.parallel.communicator import Communicator
from distpr.precision import DOUBLE
from distpr.wavefront.chain.stages.camera import Camera, CameraInputs, Window
from distpr.wavefront.chain.stages.exposure import ExposureStage
from distpr.wavefront.chain.stages.light import LightStage


def test_the_light_the_camera_and_the_exposure_have_their_adjoints():
    fields, stage = complex_noise(0, (2, 3, 8, 9)), LightStage(DOUBLE, Communicator())

    def change(changes):
        stage.tangent(fields, changes, 0.7, light := np.zeros((2, 8, 9)))
        return light

    assert_adjoint(
        change,
        lambda y: stage.adjoint(fields, 0.7, y),
        complex_noise(1, fields.shape),
        noise(2, 2, 8, 9),
    )
    camera = Camera(Window(11, 25, -8.4, 0.7, 0.7), Window(12, 27, -9.1, 0.7, 0.7), DOUBLE)
    response, light = camera.at(CameraInputs(0.02, 0.5, 2.0, 0.8, 0.9)), noise(3, 2, 25, 27)
    spectrum, pixels = response.spectrum(light), noise(4, 2, 11, 12)
    assert_adjoint(
        response.record, lambda y: response.adjoint(spectrum, y, np.zeros(5))[0], light, pixels
    )
    exposure, inputs = ExposureStage([], DOUBLE), noise(5, 2, 2)
    assert_adjoint(
        lambda x: exposure.forward(x, inputs).signal,
        lambda y: exposure.adjoint(exposure.forward(pixels, inputs), y, np.ones(2, bool))[0],
        pixels,
        noise(6, 2, 11, 12),
    )
