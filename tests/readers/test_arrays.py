"""Tests of `distpr.readers.arrays`."""

import h5py
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from stored_stacks import STACK

import distpr


def whole(stack):
    height = stack.frame[0]
    halves = range(height // 2), range(height // 2, height)
    return np.array(
        [np.vstack([stack.read(m, rows) for rows in halves]) for m in range(len(stack))]
    )


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("entry/data", data=STACK[None], compression="gzip")
        file["entry/exposure"] = [1.0, 2.0]


def write_pages(path):
    for page in STACK:
        tifffile.imwrite(path, page, append=True)


WRITERS = {
    "a.npy": lambda path: np.save(path, STACK),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(STACK.astype(">f4"))),
    "a.h5": write_hdf5,
    "a.tif": lambda path: tifffile.imwrite(path, STACK),
    "big-endian.TIFF": lambda path: tifffile.imwrite(path, STACK, byteorder=">"),
    "zipped.tif": lambda path: tifffile.imwrite(path, STACK, compression="zlib"),
    "lzw.tif": lambda path: tifffile.imwrite(path, STACK, compression="lzw"),
    "imagej.tif": lambda path: tifffile.imwrite(path, STACK, imagej=True),
    "a.ome.tif": lambda path: tifffile.imwrite(path, STACK, metadata={"axes": "ZYX"}),
    "pages.tif": write_pages,
    "scaled.fits": lambda path: fits.writeto(path, STACK),
    "a.fits.gz": lambda path: fits.writeto(path, STACK.astype(float)),
    "rice.fits": lambda path: fits.CompImageHDU(STACK.astype(np.int32)).writeto(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_stack_reads_back_by_rows(name, tmp_path):
    WRITERS[name](tmp_path / name)
    assert np.array_equal(whole(distpr.open_array(tmp_path / name)), STACK)


@pytest.mark.parametrize("kept", [0, 0.05, 0.6])
@pytest.mark.parametrize("name", [name for name in WRITERS if name != "pages.tif"])
def test_a_truncated_file_is_refused(name, kept, tmp_path):
    path = tmp_path / name
    WRITERS[name](path)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(distpr.InputError, match="truncated"):
        whole(distpr.open_array(path))


@pytest.mark.parametrize("planes", [3, 4])
def test_a_short_stack_is_not_taken_for_a_colour_image(planes, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", STACK[:planes], photometric="rgb", planarconfig="separate")
    assert np.array_equal(whole(distpr.open_array(tmp_path / "a.tif")), STACK[:planes])


def test_a_glob_takes_its_files_in_natural_order(tmp_path):
    for number, plane in zip([1, 2, 10, 11, 100], STACK, strict=True):
        np.save(tmp_path / f"frame{number}.npy", plane)
    assert np.array_equal(whole(distpr.open_array("frame*.npy", tmp_path)), STACK)
    assert np.array_equal(
        whole(distpr.open_array(["frame2.npy", "frame1.npy"], tmp_path)), STACK[[1, 0]]
    )


def test_a_file_of_several_arrays_lists_them(tmp_path):
    path = tmp_path / "a.fits"
    images = [fits.ImageHDU(STACK[0], name="SCI"), fits.ImageHDU(STACK[1], name="ERR")]
    fits.HDUList([fits.PrimaryHDU(), *images]).writeto(path)
    with pytest.raises(distpr.InputError, match="several arrays: SCI, ERR"):
        distpr.open_array(path)
    assert np.array_equal(whole(distpr.open_array(f"{path}:err"))[0], STACK[1])
    assert np.array_equal(whole(distpr.open_array(f"{path}:1"))[0], STACK[0])


def test_a_pickled_array_is_never_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([[{}, {}]]))
    with pytest.raises(distpr.InputError):
        distpr.open_array(tmp_path / "a.npy")
