"""Many small tasks of one job, spread over its cores. Threads would wait for each other."""

import multiprocessing
import os
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")
THREADED = ("OMP", "GOTO", "OPENBLAS", "MKL", "NUMEXPR")

_function: list[Callable[[Any], Any]] = []  # a fork inherits it, so its data are never pickled


def limit_threads(count: int) -> None:
    """For the rest of this process, in the libraries that are loaded and those that will be."""
    from threadpoolctl import threadpool_limits

    os.environ.update({f"{name}_NUM_THREADS": str(count) for name in THREADED})
    threadpool_limits(count)


def _call(item: Any) -> tuple[Any, list[Warning | str]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return _function[-1](item), [warning.message for warning in caught]


def _start(function: Callable[[Any], Any]) -> None:
    """A worker ends with its job, also when that is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    limit_threads(1)
    _function.append(function)
    threading.Thread(target=watch, daemon=True).start()


def forked_map(function: Callable[[Any], T], items: Sequence[Any], n_jobs: int) -> Iterator[T]:
    """The results in order, from up to `n_jobs` processes, whose warnings are given again here.

    Each has one thread, so the number of processes changes no result.
    """
    count = min(n_jobs, len(items))
    if count < 2 or "fork" not in multiprocessing.get_all_start_methods():
        if n_jobs > 1:
            limit_threads(1)
        yield from map(function, items)
        return
    context = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(count, context, _start, (function,)) as pool:
        for result, messages in pool.map(_call, items):
            for message in messages:
                warnings.warn(message, stacklevel=2)
            yield result
