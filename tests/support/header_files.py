"""OME-TIFF files that state their calibration."""

import numpy as np
import tifffile
import writers

STACK = np.random.default_rng(0).integers(10, 900, (5, 20, 24)).astype(np.uint16)


def ome(
    path, stack=STACK, *, z=None, wavelengths=(520,), aperture=1.4, index=None, pixel=100, step=0.2
):
    """With all that a microscope's software writes of its optics."""
    metadata = {"PhysicalSizeZ": step, "Channel": {"EmissionWavelength": list(wavelengths)}}
    for axis in "XY":
        metadata |= {f"PhysicalSize{axis}": pixel, f"PhysicalSize{axis}Unit": "nm"}
    if z is not None:
        metadata["Plane"] = {"PositionZ": list(z)}
    xml, axes = tifffile.OmeXml(), "ZYX" if stack.ndim == 3 else "ZCYX"
    pages = stack[..., 0, 0].size, 1, 1, *stack.shape[-2:], 1
    xml.addimage(stack.dtype, stack.shape, pages, axes=axes, **metadata)
    immersion = "Oil" if aperture > 1 else "Air"
    objectives = (
        '<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="0.3" Immersion="Air"/>'
        f'<Objective ID="Objective:1" LensNA="{aperture}" Immersion="{immersion}"/></Instrument>'
    )
    text = xml.tostring(declaration=True).replace("<Image ", objectives + "<Image ")
    medium = f'RefractiveIndex="{index}"' if index else ""
    text = text.replace("<Pixels ", f'<ObjectiveSettings ID="Objective:1" {medium}/><Pixels ')
    writers.tiff(path, stack, description=text, metadata=None)
