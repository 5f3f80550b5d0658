"""How a model's images compare with the data, plane by plane, with small pictures of both."""

from collections.abc import Mapping

import numpy as np

from distpr.detector.noise import Noise, noise_numbers
from distpr.errors import count
from distpr.fitting.previews import MOST_PIXELS, preview_planes
from distpr.schema.problem import Findings
from distpr.wavefront.chain.chain import Prediction
from distpr.wavefront.chain.comparison import Comparison
from distpr.wavefront.chain.fitter import Fitter


def describe_images(
    fitter: Fitter,
    predicted: Mapping[int, Prediction],
    comparison: Comparison,
    unknowns: float,
    out: Findings,
) -> float:
    """Add the errors, chi-squares and previews to `out`, and return the amplitudes' error.

    A plane that no stamp was cut from gets NaN.
    """
    noise, stamps = _noise(fitter, predicted), fitter.stamps
    sums, against_noise = np.zeros((3, len(stamps))), np.zeros(4)
    for number, stamp in enumerate(stamps):
        is_used, (signal, background) = stamp.used_weights > 0, predicted[number]
        data, model = (
            np.sqrt(np.maximum(each, 0)) for each in (stamp.intensity - background, signal)
        )
        sums[:, number] = (
            ((model - data) ** 2 * is_used).sum(),
            (data**2 * is_used).sum(),
            len(stamp.outliers),
        )
        if noise is not None:
            against_noise += noise.residual_sums(model, data, is_used).sum(axis=1)
    planes = fitter.instrument.framing.planes
    length = len(fitter.instrument.optics.keys.used_planes)
    squared, norms, rejected, chi_squares, pixels = (
        np.bincount(planes, each, length)
        for each in (*sums, comparison.chi_squares, comparison.pixels)
    )
    # The planes share the unknowns by their pixels, and keep at least a tenth of those.
    freedom = pixels * max(1 - unknowns / pixels.sum(), 0.1)
    out.tables.update(_previews(fitter, predicted))
    out.numbers["redundancy"] = float(pixels.sum() / unknowns)
    with np.errstate(invalid="ignore", divide="ignore"):
        out.tables["plane_errors"] = np.sqrt(squared / norms)
        if noise is not None:
            out.tables["planes/chi_square"] = chi_squares / freedom
            out.tables["planes/rejected"] = rejected.astype(int)
            out.numbers.update(noise_numbers(against_noise, norms.sum()))
            out.numbers["chi_square"] = float(chi_squares.sum() / freedom.sum())
    if rejected.sum():
        out.notes.append(
            f"Left out {count(int(rejected.sum()), 'pixel')}: cosmic rays, hot or dead."
        )
    return float(np.sqrt(squared.sum() / max(norms.sum(), 1e-300)))


def _noise(fitter: Fitter, predicted: Mapping[int, Prediction]) -> Noise | None:
    """Return the noise of a pixel's light above the fitted background, if it is known."""
    if (law := fitter.beliefs.noise) is None:
        return fitter.loaded.noise and fitter.loaded.noise.without_excess
    level = np.mean([each.background.mean() for each in predicted.values()]) - law.darkest
    return Noise(max(law.dark + law.quantum * level, 0.1 * law.dark), law.quantum, estimated=True)


def _previews(fitter: Fitter, predicted: Mapping[int, Prediction]) -> dict[str, np.ndarray]:
    """Return small images of the first kept source, without background, padded to one size."""
    framing = fitter.instrument.framing
    source = next(
        each for each in range(framing.source_count) if each not in fitter.beliefs.dropped
    )
    (own,) = np.nonzero(framing.sources == source)
    shown = own[preview_planes(len(own))]
    shape = np.max([fitter.stamps[number].intensity.shape for number in shown], axis=0)
    step = -(-shape.max() // MOST_PIXELS)

    def padded(image: np.ndarray) -> np.ndarray:
        before = shape // 2 - np.array(image.shape) // 2
        widths = np.transpose([before, shape - image.shape - before])
        return np.pad(image * fitter.loaded.unit, widths)[::step, ::step].astype(np.float32)

    data = [
        np.where(
            fitter.stamps[n].used_weights > 0,
            fitter.stamps[n].intensity - predicted[n].background,
            np.nan,
        )
        for n in shown
    ]
    return {
        "preview/planes": framing.planes[shown],
        "preview/step": np.array(step),
        "preview/data": np.array([padded(each) for each in data]),
        "preview/model": np.array([padded(predicted[number].signal) for number in shown]),
    }
