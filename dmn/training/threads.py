"""Threads that share a fit's curves."""

import os
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager

from threadpoolctl import threadpool_limits


@contextmanager
def fitting_threads() -> Iterator[Executor]:
    """One thread for each product makes the result the same on any number of them."""
    with threadpool_limits(1), ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        yield pool
