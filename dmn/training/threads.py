"""Threads that share a fit's curves."""

from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from dmn.base.cores import allowed_cores


@contextmanager
def fitting_threads() -> Iterator[Executor]:
    """A thread pool. BLAS gets one thread, so that results do not depend on the core count."""
    with threadpool_limits(1), ThreadPoolExecutor(min(allowed_cores(), 4)) as pool:
        yield pool
