"""The examples run, and print what they promise."""

from pathlib import Path

import pytest
from launching import python, succeeded

EXAMPLES = Path(__file__).parent.parent / "examples"


def output_of(name, *arguments, ranks=1):
    return succeeded(python(ranks, EXAMPLES / name, *arguments)).stdout


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_from_arrays(ranks):
    assert output_of("from_arrays.py", ranks=ranks).count("Z6 = 0.500 rad") == ranks


@pytest.mark.parametrize("ranks", [3])
def test_inside_an_mpi_program(ranks, tmp_path):
    output = output_of("inside_an_mpi_program.py", tmp_path, ranks=ranks)
    assert output.count("lbfgs: good fit") == 2
    assert output.count("sequential: good fit") == 1


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2])
def test_luke_burke_lyon(ranks, tmp_path):
    output = output_of("luke_burke_lyon.py", tmp_path, "--size", 32, "--starts", 2, ranks=ranks)
    assert output.count("relative to LS") == output.count("L-BFGS") == 3
    assert len(list(tmp_path.glob("*.png"))) == 3


@pytest.mark.slow
def test_li_zhou(tmp_path):
    output = output_of("li_zhou.py", tmp_path, "--starts", 1)
    assert output.count("relative to LBFGS") == output.count("15% too large: 0/1 solved") == 2
    assert (tmp_path / "figures-3-and-4.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2])
def test_soulez(ranks, tmp_path):
    output = output_of("soulez.py", tmp_path, "--size", 32, ranks=ranks)
    assert output.count("Poisson") == 10 and "super-resolved" in output
    assert (tmp_path / "waves.png").exists()


@pytest.mark.slow
def test_marchesini(tmp_path):
    output = output_of("marchesini.py", tmp_path, "--size", 24, "--starts", 1)
    assert output.count("so4d") == len(list(tmp_path.glob("*.png"))) == 3


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2])
def test_own_method(ranks):
    assert output_of("own_method.py", ranks=ranks).count("6/6") == 5
