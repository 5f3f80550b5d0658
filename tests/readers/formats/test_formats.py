"""Files as instruments and programs write them."""

import zipfile

import h5py
import hdf5plugin
import imagecodecs
import numpy as np
import pytest
import tifffile
import writers
from astropy.io import fits
from axes_cases import STACK as PLANES
from detector_files import light, load
from launching import python, succeeded
from reading_back import read
from scipy.io import savemat

import distpr


def test_a_file_is_known_by_its_content(tmp_path):
    writers.tiff(tmp_path / "stack.raw16", PLANES)
    writers.hdf5(tmp_path / "scan.dat", PLANES)
    for name in ("stack.raw16", "stack.raw16:0", "scan.dat", "scan.dat:/entry/data/data"):
        assert np.array_equal(light(load(tmp_path / name)), PLANES)
    (tmp_path / "stack.oib").write_bytes(PLANES.tobytes())
    with pytest.raises(distpr.InputError, match=r"image format of .*stack\.oib is unknown"):
        load(tmp_path / "stack.oib")
    for name in ("problem.txt", "problem"):
        (tmp_path / name).write_text('kind = "diffraction"\n[images]\npath = "scan.dat"', "utf-16")
        assert len(distpr.load(tmp_path / name).images) == 5


STACK = np.random.default_rng(0).integers(0, 60000, (5, 14, 9)).astype(np.uint16)


def mat_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["stack"], file["count"] = STACK.swapaxes(1, 2), [[5.0]]
        file["stack"].attrs["MATLAB_class"] = np.bytes_("uint16")
        file["count"].attrs["MATLAB_class"] = np.bytes_("double")


def frames(path):
    path.mkdir()
    (path / "notes.txt").write_text("focus series")
    (path / "._frame5.tif").write_text("a Mac's dropping")
    for number, frame in enumerate(STACK):
        tifffile.imwrite(path / f"frame{5 * number}.tif", frame)


def scaled_fits(path):
    image = fits.ImageHDU(STACK.astype(float), name="SCI")
    image.scale("int32", bscale=0.25, bzero=100)
    fits.HDUList([fits.PrimaryHDU(), image]).writeto(path)


WRITERS = {
    "a.npz": lambda path: np.savez_compressed(path, images=STACK, exposure=[1, 2], notes={"a": 1}),
    "b.mat": lambda path: savemat(path, {"stack": np.moveaxis(STACK, 0, -1), "z": [1, 2, 3]}),
    "c.mat": mat_73,
    "d": frames,
    "e.tif": lambda path: tifffile.imwrite(path, STACK, imagej=True, byteorder=">"),
    "f.ome.tif": lambda path: tifffile.imwrite(
        path, STACK[None, :, None], metadata={"axes": "TZCYX"}
    ),
    "g.TIFF": lambda path: tifffile.imwrite(path, STACK, compression="lzw", bigtiff=True),
    "h.tif": lambda path: tifffile.imwrite(path, np.stack([STACK] * 3, -1), photometric="rgb"),
    "i.fits": scaled_fits,
    "j.fits.fz": lambda path: fits.CompImageHDU(STACK).writeto(path),
    "k.fits.gz": lambda path: fits.writeto(path, STACK),
    "l.npy": lambda path: np.save(path, np.asfortranarray(STACK.astype(">u8"))),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_stack_reads_the_same_however_it_was_saved(tmp_path, name):
    WRITERS[name](tmp_path / name)
    assert np.array_equal(read(tmp_path / name), STACK)


def test_compression_plugins_load_by_themselves(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("data", data=STACK, **hdf5plugin.Bitshuffle())
    script = "import distpr; print(distpr.open_array('a.h5').read(1, range(14)).sum())"
    assert float(succeeded(python(1, "-c", script, cwd=tmp_path)).stdout) == STACK[1].sum()


def test_several_candidates_are_listed(tmp_path):
    np.savez(tmp_path / "a.npz", dark=STACK, light=STACK + 1)
    savemat(tmp_path / "a.mat", {"dark": STACK[0], "light": STACK[1]})
    for name in ("a.npz", "a.mat"):
        with pytest.raises(distpr.InputError, match="dark, light"):
            read(tmp_path / name)
    assert np.array_equal(read(tmp_path / "a.mat:light")[0], STACK[1])


def test_pickles_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", STACK.astype(object))
    np.savez(tmp_path / "a.npz", STACK.astype(object))
    for name in ("a.npy", "a.npz"):
        with pytest.raises(distpr.InputError, match="pickled"):
            read(tmp_path / name)


def test_a_huge_size_is_refused_from_the_header(tmp_path):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)}
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, archive.open("x.npy", "w") as file:
        np.lib.format.write_array_header_1_0(file, header)
    tifffile.imwrite(tmp_path / "a.tif", STACK[0], compression="zlib", metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as file:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            file.pages[0].tags[tag].overwrite(60_000)
    for name in ("a.npz", "a.tif"):
        with pytest.raises(distpr.InputError, match="the limit is 2"):
            read(tmp_path / name)


def test_png_of_16_bits_and_colour(tmp_path):
    (tmp_path / "grey.png").write_bytes(imagecodecs.png_encode(STACK[0]))
    (tmp_path / "rgb.png").write_bytes(imagecodecs.png_encode(np.moveaxis(STACK[:3], 0, -1).copy()))
    assert np.array_equal(read(tmp_path / "grey.png")[0], STACK[0])
    with pytest.raises(distpr.InputError, match="colour"):
        read(tmp_path / "rgb.png")


def test_every_public_sample_reads_as_its_library_reads_it(data):
    folder = data / "formats"
    with h5py.File(folder / "minimal.cxi") as cxi, h5py.File(folder / "support-v73.mat") as mat:
        expected = {
            "minimal.cxi": cxi["entry_1/data_1/data"][()],
            "support-v73.mat": mat["S"][()].T,
        }
    expected |= {each.name: tifffile.imread(each) for each in folder.glob("*.tif")}
    expected |= {
        name: fits.getdata(folder / name) for name in ("m13.fits", "m13_rice.fits", "scale.fits")
    }
    for name, versions in (("o4sp040b0_raw.fits", 2), ("test0.fits", 4)):
        expected |= {
            f"{name}:SCI,{n + 1}": fits.getdata(folder / name, "SCI", n + 1)
            for n in range(versions)
        }
        with pytest.raises(distpr.InputError, match="SCI,1, SCI,2"):
            read(folder / name)
    assert len(expected) == 13
    for name, values in expected.items():
        assert np.array_equal(read(folder / name)[0], values), name


def test_a_number_in_quotes_is_explained(scene):
    with pytest.raises(distpr.InputError, match="drop the quotes"):
        distpr.load(scene, {"images.background": "268.4"})
