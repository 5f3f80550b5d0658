"""Tests of `distpr.readers.formats.text`."""

import numpy as np
import pytest
from table_files import read

import distpr

IMAGE = np.random.default_rng(0).integers(-400, 60000, (9, 11)) / 4


def table(delimiter, cell="{}".format, image=IMAGE):
    return "".join(delimiter.join(map(cell, row)) + "\n" for row in image.tolist())


def with_comma(value):
    return str(value).replace(".", ",")


def numbered(text, top):
    return top + "\n" + "".join(f"{n},{line}\n" for n, line in enumerate(text.splitlines()))


TABLES = {
    "aligned.prn": table("", "{:12.2f}".format).encode(),
    "plain.csv": table(", ").encode(),
    "windows.txt": table("\t").replace("\n", "\t\r\n").encode("utf-16"),
    "german.csv": ("Kamera µ;;\n;;\n" + table(";", with_comma)).encode("cp1252"),
    "french.dat": table(" ", with_comma).encode(),
    "quoted.csv": table(",", '"{:,}"'.format).encode("utf-8-sig"),
    "fortran.dat": ("# 9 11\n" + table(" ", "{:.8E}".format).replace("E", "D")).encode(),
    "data-frame.csv": numbered(table(","), "," + ",".join(map(str, range(11)))).encode(),
    "imagej.csv": numbered(table(","), " ," + ",".join(f"X{n}" for n in range(11))).encode(),
    "settings-below.asc": (table("\t") + "\nExposure:\t0.1\n").encode(),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_table_reads_as_programs_write_it(tmp_path, name):
    (tmp_path / name).write_bytes(TABLES[name])
    assert np.array_equal(read(tmp_path / name), IMAGE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table(" ") + "1 2 3\n", "Line 10 of a.txt has 3 values, where others have 11"),
        ("1 2 3 4\n5 six 7 8\n", "Line 2 of a.txt has 'six'"),
        ("1,234;5,678\n2,345;12\n", "decimal mark or may group thousands"),
        ("1.234;567\n2.345;12\n", "decimal mark or may group thousands"),
        (table(" ", image=IMAGE.reshape(-1, 3)), "list of 3 columns"),
        ("Notes on the run\n", "no table of numbers"),
        ("\0\1\2", "raw pixels"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, text, message):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(distpr.InputError, match=message):
        read(tmp_path / "a.txt")


def test_a_cell_without_a_value_keeps_its_row(tmp_path):
    (tmp_path / "a.csv").write_text("#DIV/0!,2,3,4\n5,,7,8\n#N/A,1,nan,2\n")
    assert np.flatnonzero(np.isnan(read(tmp_path / "a.csv"))).tolist() == [0, 5, 8, 10]
