"""The work of `doctor`."""

import platform
import socket
from importlib.metadata import version

from distpr.api.self_check import TOLERANCE, check_backend
from distpr.errors import count
from distpr.parallel.communicator import Communicator
from distpr.parallel.failure import job
from distpr.parallel.memory import GIB, bytes_per_rank
from distpr.parallel.shared_memory import FOLDER, shared_zeros
from distpr.parallel.threads import usable_threads
from distpr.parallel.world import library_name, start_mpi
from distpr.precision import DOUBLE
from distpr.report.summary import labelled
from distpr.transform.backends import BACKENDS, NEEDS, Backend, choose_backend, on_all_ranks
from distpr.transform.caches import cache_folder
from distpr.transform.exchange import RACE_BYTES, faster_exchange
from distpr.version import __version__


def run_doctor() -> None:
    """Print what is installed, and check each available FFT back end against NumPy."""
    with job() as ranks:
        for label, text in _facts(ranks):
            print(labelled(label, text), flush=True)
        for name in BACKENDS:
            if on_all_ranks(ranks, name) is None:
                print(labelled(name, f"not available; it needs {NEEDS[name]}"))
            elif (deviation := check_backend(name, ranks)) < TOLERANCE:
                print(labelled(name, f"passed the self-check: within {deviation:.0e} of NumPy"))
            else:
                raise RuntimeError(f"{name} differs from NumPy by {deviation:.1e}. Reinstall it")


def _facts(ranks: Communicator) -> list[tuple[str, str]]:
    """Return a label and a text for each library and resource in use. Collective."""
    import h5py

    mpi, fftw = start_mpi(), choose_backend(ranks, "auto", reproducible=True)
    hosts = len(set(ranks.gather_all(socket.gethostname())))
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "mpi4py"))
    no_mpi = "no library, so one process only; the `mpich` extra brings one"
    return [
        ("distpr", f"{__version__} on Python {platform.python_version()}, with {libraries}"),
        ("MPI", no_mpi if mpi is None else library_name(mpi)),
        ("Ranks", f"{ranks.size} on {count(hosts, 'host')}"),
        ("Memory", f"{bytes_per_rank(ranks) / GIB:.1f} GiB available for each rank"),
        (
            "Threads",
            f"up to {usable_threads(ranks)} for each rank, unless --threads says otherwise",
        ),
        ("Back end", choose_backend(ranks, "auto").NAME),
        ("Exchange", _exchange(ranks)),
        ("FFTW", f"{_fftw_version(fftw)}, through {fftw.NAME} {version(fftw.NAME)}"),
        ("Cache", _cache()),
        ("HDF5", f"{h5py.version.hdf5_version}; all ranks read, and rank 0 writes in pieces"),
    ]


def _cache() -> str:
    try:
        return f"wisdom and timings are kept in {cache_folder()}"
    except FileNotFoundError as error:
        return f"none, since {error}. Set DISTPR_CACHE to keep wisdom and timings"


def _exchange(ranks: Communicator) -> str:
    """Return how these ranks would trade slabs. Collective."""
    if ranks.size == 1:
        return "none, on one rank"
    winner, own = faster_exchange(ranks, RACE_BYTES), range(ranks.rank, ranks.rank + 1)
    can_share = shared_zeros(ranks, ranks.size, DOUBLE.real, own) is not None
    return f"shared memory where {FOLDER} has room, and else {winner}" if can_share else winner


def _fftw_version(backend: Backend) -> str:
    """Return FFTW's version, with which its wisdom begins: `(fftw-3.3.10 fftw_wisdom ...`."""
    return backend.export_wisdom(DOUBLE).split()[0].decode().removeprefix("(fftw-")
