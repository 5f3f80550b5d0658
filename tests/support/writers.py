"""Writing a stack `[plane, y, x]` in every format and layout that distpr reads.

Each format's own library writes it, where one can. ND2, LIF, LSM, STK and SPE have no writer, so
the least that their readers accept is put together here, byte by byte.
"""

import gzip
import struct
import zlib
from importlib import import_module

import h5py
import hdf5plugin
import imagecodecs
import mrcfile
import numpy as np
import tifffile
from astropy.io import fits
from PIL import Image
from scipy.io import savemat

INTEGERS = "u1", "u2", "i2", "u4", "i4"
NUMBERS = *INTEGERS, "f4", "f8"
WRITERS = {}
"""By a file's name or glob: the function of a path and a stack, its types, and its extra."""


def writes(name, types=NUMBERS, needs=None):
    def register(write):
        WRITERS[name] = write, types, needs
        return write

    return register


def frame_by_frame(write):
    """For a glob. The numbers run from below zero to above, in halves."""

    def write_all(path, stack):
        for number, frame in enumerate(stack):
            write(path.with_name(path.name.replace("*", f"{number / 2 - 1:g}")), frame)

    return write_all


def swapped(stack, order):
    return stack.astype(stack.dtype.newbyteorder(order))


ORDERS = {"little": "<", "big": ">"}

# NumPy and MATLAB

for word, order in ORDERS.items():
    writes(f"{word}.npy")(lambda path, stack, o=order: np.save(path, swapped(stack, o)))
    writes(f"{word}.npz")(lambda path, stack, o=order: np.savez(path, swapped(stack, o)))
writes("fortran.npy")(lambda path, stack: np.save(path, np.asfortranarray(stack)))
writes("deflated.npz")(lambda path, stack: np.savez_compressed(path, stack))
for name, packs in (("plain.mat", False), ("deflated.mat", True)):
    writes(name)(
        lambda path, stack, z=packs: savemat(
            path, {"s": np.moveaxis(stack, 0, -1)}, do_compression=z
        )
    )
for name, compression in (("v73.mat", None), ("v73-deflated.mat", "gzip")):

    @writes(name)
    def mat_73(path, stack, compression=compression):
        with h5py.File(path, "w", userblock_size=512) as file:
            data = file.create_dataset("s", data=stack.swapaxes(1, 2), compression=compression)
            data.attrs["MATLAB_class"] = np.bytes_("double")


# HDF5

FILTERS = {
    "gzip": {"compression": "gzip", "compression_opts": 1, "shuffle": True},
    "lzf": {"compression": "lzf"},
    "bitshuffle": hdf5plugin.Bitshuffle(),
    "lz4": hdf5plugin.LZ4(),
    "blosc": hdf5plugin.Blosc(),
    "zstd": hdf5plugin.Zstd(),
}


def hdf5(path, stack, name="entry/data/data", **options):
    with h5py.File(path, "a") as file:
        file.create_dataset(name, data=stack, **options)


def by_plane(stack):
    return 1, *stack.shape[1:]


for word, order in ORDERS.items():
    writes(f"{word}.h5")(lambda path, stack, o=order: hdf5(path, swapped(stack, o)))
for word, options in FILTERS.items():
    writes(f"{word}.h5")(lambda path, s, o=options: hdf5(path, s, chunks=by_plane(s), **o))
writes("small-chunks.h5")(lambda path, stack: hdf5(path, stack, chunks=True, **FILTERS["lzf"]))
writes("deep-chunks.h5")(
    lambda path, stack: hdf5(path, stack, chunks=(2, 5, stack.shape[2]), **FILTERS["lzf"])
)
writes("lone-axes.nxs")(lambda path, stack: hdf5(path, stack[None, :, None]))
writes("plain.cxi")(lambda path, stack: hdf5(path, stack, "entry_1/data_1/data"))


@writes("transposed.cxi")
def transposed_cxi(path, stack):
    with h5py.File(path, "w") as file:
        file["entry_1/data_1/data"] = stack.transpose(2, 0, 1)
        file["entry_1/data_1/data"].attrs["axes"] = "x:orientation:y"


@writes("master.h5")
def master(path, stack, each=2):
    with h5py.File(path, "w") as file:
        for number, start in enumerate(range(0, len(stack), each), 1):
            name, frames = f"{path.stem}_{number:06}.h5", stack[start : start + each]
            hdf5(path.with_name(name), frames, chunks=by_plane(stack), **FILTERS["bitshuffle"])
            file[f"entry/data/data_{number:06}"] = h5py.ExternalLink(name, "entry/data/data")


@writes("virtual.h5")
def virtual(path, stack, shares=(np.s_[0::2], np.s_[1::2])):
    """Two writers take the frames by turns, unless the `shares` are others."""
    layout = h5py.VirtualLayout(stack.shape, stack.dtype)
    for number, share in enumerate(shares):
        name, values = f"{path.stem}_{number}.h5", stack[share]
        hdf5(path.with_name(name), values, "data", chunks=by_plane(values), **FILTERS["lz4"])
        layout[share] = h5py.VirtualSource(name, "data", values.shape)
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("entry/data/data", layout)


# TIFF


def tiff(path, stack, **options):
    tifffile.imwrite(path, stack, **{"photometric": "minisblack"} | options)


for word, order in ORDERS.items():
    for layout, options in {
        "plain": {},
        "bare": {"metadata": None},
        "bigtiff": {"bigtiff": True},
        "tiled": {"tile": (16, 16)},
        "ome": {"ome": True, "metadata": {"axes": "ZYX"}},
        **{codec: {"compression": codec} for codec in ("lzw", "zlib", "zstd", "packbits")},
        "predicted": {"compression": "zlib", "predictor": True, "rowsperstrip": 5},
    }.items():
        writes(f"{word}-{layout}.tif")(
            lambda path, stack, o=options | {"byteorder": order}: tiff(path, stack, **o)
        )
    for layout, options in {"imagej": {}, "one-page": {"truncate": True}}.items():
        writes(f"{word}-{layout}.tif", ("u1", "u2", "f4"))(
            lambda path, stack, o=options | {"byteorder": order}: tiff(
                path, stack, imagej=True, metadata={"axes": "ZYX"}, **o
            )
        )
writes("planes-last.tif")(
    lambda path, stack: tiff(
        path, np.moveaxis(stack, 0, -1), planarconfig="contig", metadata={"axes": "YXZ"}
    )
)
writes("grey-as-colours.tif", ("u1", "u2"))(
    lambda path, stack: tifffile.imwrite(
        path, np.stack([stack] * 3, 1), photometric="rgb", planarconfig="separate"
    )
)
writes("z*.tif")(frame_by_frame(tiff))


@writes("appended.tif")
def appended(path, stack):
    for frame in stack:
        tiff(path, frame, append=True)


def ome_xml(stack, axes, places, own=0):
    """`places` gives, for each image and each plane of it, the name of its file and its page."""
    sizes = dict.fromkeys("ZCT", 1) | dict(zip(axes, stack.shape, strict=True))
    kinds = {"float32": "float", "float64": "double"}
    files = list(dict.fromkeys(name for image in places for name, _ in image))
    text = ""
    for number, image in enumerate(places):
        planes = ""
        for index, (name, page) in zip(np.ndindex(stack.shape[:-2]), image, strict=False):
            first = " ".join(f'First{axis}="{at}"' for axis, at in zip(axes, index, strict=False))
            uuid = f'<UUID FileName="{name}">urn:uuid:{files.index(name)}</UUID>'
            planes += f'<TiffData {first} IFD="{page}" PlaneCount="1">{uuid}</TiffData>'
        order = axes[::-1] + "".join(axis for axis in "ZCT" if axis not in axes)
        text += (
            f'<Image ID="Image:{number}"><Pixels ID="Pixels:{number}" DimensionOrder="{order}" '
            f'Type="{kinds.get(stack.dtype.name, stack.dtype.name)}" PhysicalSizeZ="0.2" '
            + " ".join(f'Size{axis}="{size}"' for axis, size in sizes.items())
            + f">{planes}</Pixels></Image>"
        )
    space = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
    return f'<?xml version="1.0"?><OME xmlns="{space}" UUID="urn:uuid:{own}">{text}</OME>'


@writes("set-*.ome.tif")
def ome_set(path, stack, axes="ZYX"):
    """A file for each plane. The numbers in their names run against the planes."""
    frames = stack.reshape(-1, *stack.shape[-2:])
    names = [path.name.replace("*", str(len(frames) - 1 - n)) for n in range(len(frames))]
    for own, (name, frame) in enumerate(zip(names, frames, strict=True)):
        text = ome_xml(stack, axes, [[(name, 0) for name in names]], own)
        tiff(path.with_name(name), frame, description=text, metadata=None)


@writes("zeiss.lsm", ("u1", "u2"))
def lsm(path, stack, voxel=(0.0, 0.0, 0.0)):
    """Each plane is followed by its thumbnail. A stack `[z, channel, y, x]` has channels."""
    info = np.zeros((), tifffile.TIFF.CZ_LSMINFO)
    channels = stack.shape[1] if stack.ndim == 4 else 1
    sizes = {"Z": len(stack), "Y": stack.shape[-2], "X": stack.shape[-1], "Channels": channels}
    for axis, size in (sizes | {"Time": 1}).items():
        info[f"Dimension{axis}"] = size
    info["MagicNumber"], info["StructureSize"] = 0x0400494C, info.nbytes
    info["VoxelSizeX"], info["VoxelSizeY"], info["VoxelSizeZ"] = voxel
    options = {"metadata": None, "photometric": "minisblack", "software": False}
    with tifffile.TiffWriter(path) as file:
        for number, frame in enumerate(stack):
            tags = [] if number else [(34412, "B", info.nbytes, info.tobytes(), False)]
            planar = {"planarconfig": "separate"} if channels > 1 else {}
            file.write(frame, extratags=tags, rowsperstrip=stack.shape[-2], **options, **planar)
            file.write(np.zeros((4, 4), "u1"), subfiletype=1, **options)


@writes("metamorph.stk", ("u1", "u2"))
def stk(path, stack, step=(1, 5)):
    """One page stands for all. Its tag has six numbers for each plane, but counts the planes."""
    records = np.tile([*step, 2460000, 0, 2460000, 0], len(stack)).tolist()
    tags = [(33628, "I", 2, (0, 0), False), (33629, "2I", 3 * len(stack), records, False)]
    with tifffile.TiffWriter(path) as file:
        options = {"photometric": "minisblack", "rowsperstrip": stack.shape[1]}
        file.write(stack, truncate=True, extratags=tags, **options)
    content = path.read_bytes()
    for old, new in (
        (struct.pack("<HHI", 33629, 5, 3 * len(stack)), struct.pack("<HHI", 33629, 5, len(stack))),
        (struct.pack("<HHI", 33628, 4, 2), struct.pack("<HHI", 33628, 4, 1)),
        (b'"shape":', b'"stack":'),  # Or tifffile would take it for a file of its own.
    ):
        content = content.replace(old, new, 1)
    path.write_bytes(content)


# FITS

writes("plain.fits")(fits.writeto)
writes("extension.fits")(
    lambda path, stack: fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(stack)]).writeto(path)
)
for codec in ("RICE_1", "GZIP_1", "GZIP_2", "HCOMPRESS_1"):
    writes(f"{codec}.fits.fz", ("u1", "u2", "i2"))(
        lambda path, stack, c=codec: fits.CompImageHDU(
            stack, compression_type=c, tile_shape=by_plane(stack) if "H" in c else None
        ).writeto(path)
    )


@writes("zipped.fits.gz")
def zipped_fits(path, stack):
    with gzip.open(path, "wb", compresslevel=1) as file:
        fits.writeto(file, stack)


# Pictures and text


@writes("z*.png", ("u1", "u2"))
@frame_by_frame
def png(path, frame):
    path.write_bytes(imagecodecs.png_encode(frame, level=1))


def jpeg(path, frame):
    Image.fromarray(frame).save(path, quality=100)


for name, delimiter in (("z*.csv", ","), ("z*.prn", " "), ("z*.txt", "\t")):
    writes(name)(
        frame_by_frame(lambda path, frame, d=delimiter: np.savetxt(path, frame, "%.17g", d))
    )

# Microscopes and detectors

for word, order in ORDERS.items():
    writes(f"{word}.mrc", ("u2", "i2", "f4"))(
        lambda path, stack, o=order: mrcfile.write(path, swapped(stack, o))
    )


@writes("frames.edf", needs="fabio")
@writes("frames.edf.gz", needs="fabio")
def edf(path, stack, **header):
    image = import_module("fabio.edfimage").EdfImage(stack[0], header)
    for frame in stack[1:]:
        image.append_frame(data=frame)
    image.write(str(path))


def cbf(path, frame, **header):
    import_module("fabio.cbfimage").CbfImage(frame, header).write(str(path))


writes("z*.cbf", ("i4",), needs="fabio")(frame_by_frame(cbf))


@writes("princeton.spe", ("f4", "i4", "i2", "u2"))
def spe(path, stack):
    head, (frames, height, width) = bytearray(4100), stack.shape
    kind = ["<f4", "<i4", "<i2", "<u2"].index(stack.dtype.str)
    for offset, form, value in (
        (20, "9s", b"01Jan2024"),
        (42, "<H", width),
        (108, "<H", kind),
        (172, "6s", b"120000"),
        (656, "<H", height),
        (1446, "<i", frames),
    ):
        struct.pack_into(form, head, offset, value)
    path.write_bytes(head + stack.tobytes())


def czi(path, stack, compression=None, **metadata):
    """A stack `[z, channel, y, x]` has channels."""
    stack = stack if stack.ndim == 4 else stack[:, None]
    create = import_module("pylibCZIrw.czi").create_czi
    with create(str(path), compression_options=compression) as file:
        for z, channel in np.ndindex(stack.shape[:2]):
            file.write(stack[z, channel, ..., None], plane={"Z": z, "C": channel})
        file.write_metadata(**metadata)


for name, codec in (("plain.czi", None), ("zstd.czi", "zstd1:ExplicitLevel=1")):
    writes(name, ("u1", "u2", "f4"), needs="pylibCZIrw")(
        lambda path, stack, c=codec: czi(path, stack, c)
    )


@writes("leica.lif", ("u1", "u2"), needs="liffile")
def lif(path, stack, voxel=(1e-7, 1e-7, 2e-7)):
    """A stack `[z, channel, y, x]` has channels."""
    stack = np.ascontiguousarray(stack if stack.ndim == 4 else stack[:, None])
    channels = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="{8 * stack.itemsize}" '
        'NameOfMeasuredQuantity="" Min="0" Max="1" Unit="" LUTName="Gray" IsLUTInverted="0" '
        f'BytesInc="{n * stack[0, 0].nbytes}" BitInc="0"/>'
        for n in range(stack.shape[1])
    )
    steps = stack.itemsize, stack[0, 0, 0].nbytes, stack[0].nbytes
    dimensions = "".join(
        f'<DimensionDescription DimID="{n + 1}" NumberOfElements="{stack.shape[axis]}" Origin="0" '
        f'Length="{voxel[n] * (stack.shape[axis] - 1)}" Unit="m" BytesInc="{steps[n]}" BitInc="0"/>'
        for n, axis in enumerate((3, 2, 0))
    )
    text = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Children>'
        f'<Element Name="Series001"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
        f"<Dimensions>{dimensions}</Dimensions></ImageDescription>"
        '<Attachment Name="HardwareSetting"><ATLConfocalSettingDefinition '
        'NumericalAperture="1.4" RefractionIndex="1.518"/></Attachment></Image></Data>'
        f'<Memory Size="{stack.nbytes}" MemoryBlockID="M1"/></Element>'
        "</Children></Element></LMSDataContainerHeader>"
    )
    head = struct.pack("<IIBI", 0x70, 2 * len(text) + 5, 0x2A, len(text)) + text.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 18, 0x2A, stack.nbytes, 0x2A, 2) + "M1".encode("utf-16-le")
    path.write_bytes(head + block + stack.tobytes())


def _nikon(name, value):
    """One entry of ND2's binary metadata."""
    label = (name + "\0").encode("utf-16-le")
    kind = {bool: 1, int: 2, float: 6, dict: 11}[type(value)]
    head = struct.pack("BB", kind, len(label) // 2) + label
    if not isinstance(value, dict):
        return head + struct.pack({1: "B", 2: "<i", 6: "<d"}[kind], value)
    body = b"".join(_nikon(*each) for each in value.items())
    counts = struct.pack("<IQ", len(value), len(head) + 12 + len(body))
    return head + counts + body + bytes(8 * len(value))


@writes("nikon.nd2", ("u1", "u2"), needs="nd2")
def nd2(path, stack, *, packs=False, recorded=None, change=dict):
    """A stack `[z, channel, y, x]` has channels, which emit at 520 nm, 620 nm and so on.

    `change` takes the chunks by their names, and returns those to write.
    """
    frames = np.moveaxis(stack if stack.ndim == 4 else stack[:, None], 1, -1)
    (planes, height, width, channels), bits = frames.shape, 8 * stack.itemsize
    attributes = {"uiWidth": width, "uiWidthBytes": frames[0, 0].nbytes, "uiHeight": height}
    attributes |= {"uiComp": channels, "uiBpcInMemory": bits, "uiBpcSignificant": bits}
    attributes |= {"uiSequenceCount": recorded or planes, "eCompression": 0 if packs else 2}
    spectra = [{"a": {"dTValue": 1.0, "dWavelength": 520.0 + 100 * n}} for n in range(channels)]
    probes = [{"pFluorescentProbe": {"m_EmissionSpectrum": {"pPoint": each}}} for each in spectra]
    picture = {"bCalibrated": True, "dCalibration": 0.1, "dObjectiveNA": 1.4}
    picture["dRefractIndex1"] = 1.518
    listed = {f"a{n}": probe for n, probe in enumerate(probes)}
    picture["sPicturePlanes"] = {"uiCount": channels, "sPlaneNew": listed}
    loop = {"eType": 4, "uLoopPars": {"uiCount": planes, "dZStep": 0.2, "iType": 2}}
    chunks = {
        b"ImageAttributesLV!": _nikon("SLxImageAttributes", attributes),
        b"ImageMetadataLV!": _nikon("SLxExperiment", loop),
        b"ImageMetadataSeqLV|0!": _nikon("SLxPictureMetadata", picture),
    }
    for number, frame in enumerate(frames[:recorded]):
        pixels = zlib.compress(frame.tobytes(), 1) if packs else frame.tobytes()
        chunks[b"ImageDataSeq|%d!" % number] = bytes(8) + pixels

    def chunk(name, data, room=4072):
        return struct.pack("<IIQ", 0x0ABECEDA, room, len(data)) + name.ljust(room, b"\0") + data

    end = b"ND2 CHUNK MAP SIGNATURE 0000001!"
    with path.open("wb") as file:
        file.write(chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32))
        index = b""
        for name, data in change(chunks).items():
            index += name + struct.pack("<QQ", file.tell(), len(data))
            file.write(chunk(name, data))
        index += end + struct.pack("<Q", file.tell())
        file.write(chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", index))


writes("deflated.nd2", ("u1", "u2"), needs="nd2")(lambda path, stack: nd2(path, stack, packs=True))
