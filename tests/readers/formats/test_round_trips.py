"""Whatever a stack is written as, the same planes come back in the same order."""

import zlib

import numpy as np
import pytest
from writers import WRITERS

import distpr
from distpr.readers.formats import decoded


def random_stack(random, dtype):
    shape = random.integers(3, 8), *random.integers(9, 40, 2)
    if np.dtype(dtype).kind == "f":
        return random.normal(0, 1e3, shape).astype(dtype)
    limits = np.iinfo(dtype)
    return random.integers(max(limits.min, -(2**29)), limits.max, shape, dtype, endpoint=True)


def read_in_any_order(stack, random):
    """As ranks do: some rows of some plane at a time."""
    planes, height, _ = stack.shape
    cuts = [0, *sorted(random.choice(range(1, height), 3, replace=False)), height]
    pieces = [(n, range(*cuts[k : k + 2])) for n in range(planes) for k in range(len(cuts) - 1)]
    values = np.full(stack.shape, np.nan)
    for number in random.permutation(len(pieces)):
        plane, rows = pieces[number]
        values[plane, rows] = stack.read(plane, rows)
    return values


def write(name, folder, stack):
    writer, _, needs = WRITERS[name]
    if needs:
        pytest.importorskip(needs)
    folder.mkdir(exist_ok=True)
    writer(folder / name, stack)
    return folder / name


@pytest.mark.parametrize("name", WRITERS)
def test_a_stack_reads_back(name, tmp_path, monkeypatch):
    monkeypatch.setattr(decoded, "PIECE_ELEMENTS", 200)  # So that pieces straddle blocks.
    random = np.random.default_rng(zlib.crc32(name.encode()))
    for dtype in WRITERS[name][1]:
        written = random_stack(random, dtype)
        stack = distpr.open_array(write(name, tmp_path / dtype, written))
        assert stack.shape == written.shape, dtype
        assert np.array_equal(read_in_any_order(stack, random), written), dtype


@pytest.mark.parametrize("name", [name for name in WRITERS if "*" not in name])
def test_a_file_that_was_cut_short_is_never_read_as_whole(name, tmp_path):
    random = np.random.default_rng(1)
    written = random.integers(0, 200, (5, 40, 48)).astype(WRITERS[name][1][0])
    content = write(name, tmp_path, written).read_bytes()
    for share in (0.3, 0.7):
        (tmp_path / name).write_bytes(content[: int(share * len(content))])
        with pytest.raises(distpr.InputError):
            read_in_any_order(distpr.open_array(tmp_path / name), random)
