"""Keeping the numerical libraries from starting threads of their own."""

from contextlib import AbstractContextManager


def one_library_thread() -> AbstractContextManager[object]:
    """Ranks already fill the cores. The pipeline has its own threads, where they are asked for."""
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)
