"""Runs tasks on this machine's cores.

A worker that dies costs only its own task.
"""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from typing import Any

# each task's key, with its result or its exception
Results = Generator[tuple[str, Any], None, None]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_cores(function: Callable[[Any], Any], tasks: Mapping[str, Any], jobs: int) -> Results:
    """Each worker has a pool of its own, since a pool fails all its tasks when one process dies."""
    not_ours, queue = set(multiprocessing.active_children()), list(tasks)[::-1]
    running: dict[Future[Any], tuple[str, ProcessPoolExecutor]] = {}
    pools: list[ProcessPoolExecutor] = []

    def start(pool: ProcessPoolExecutor | None) -> None:
        if not queue:
            return
        if pool is None:
            pools.append(
                pool := ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker)
            )
        key = queue.pop()
        running[pool.submit(function, tasks[key])] = key, pool

    try:
        for _ in range(min(jobs, len(tasks))):
            start(None)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                key, pool = running.pop(future)
                error = future.exception()
                yield key, error or future.result()
                start(None if error else pool)
    finally:
        for child in set(multiprocessing.active_children()) - not_ours if running else ():
            child.terminate()
        for pool in pools:
            pool.shutdown()


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and end when it does, however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.getLogger("fbgen").addHandler(logging.NullHandler())  # results say what matters
    parent = multiprocessing.parent_process()
    assert parent

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
