"""Sharing copies among threads. Copies are independent, so the split never changes a result.

These are Python's threads around code that releases the GIL, since numba's own do not survive a
fork.
"""

import functools
import itertools
import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from gym_flowsched.errors import FlowSchedError

Result = TypeVar("Result")


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def check_threads(threads: int | None) -> None:
    if threads is not None and threads < 1:
        raise FlowSchedError(f"threads is {threads}; give 1 or more, or None to choose by size.")


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(usable_cores(), thread_name_prefix="flowsched")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def in_threads(work: Callable[[int, int], Result], copies: int, threads: int) -> list[Result]:
    """Call `work(first, last)` on `threads` ranges that together cover the copies."""
    threads = min(threads, copies)
    own, *others = itertools.pairwise(copies * part // threads for part in range(threads + 1))
    futures = [_pool().submit(work, *bounds) for bounds in others]
    try:
        return [work(*own), *(future.result() for future in futures)]
    except BaseException:
        wait(futures)
        raise


def in_blocks(
    work: Callable[[int, int], Result], copies: int, threads: int, size: int
) -> list[Result]:
    """`in_threads` for work so brief that a thread may wake only when much of it is done.

    The caller takes blocks from the front, and the others from the back. They leave it the last
    one, so that it seldom has to sleep until they end.
    """
    blocks = deque((first, min(first + size, copies)) for first in range(0, copies, size))
    results: list[Result] = []

    def take(next_block: Callable[[], tuple[int, int]], left: int) -> None:
        while len(blocks) > left:
            try:
                block = next_block()
            except IndexError:  # another thread was quicker
                return
            results.append(work(*block))

    futures = [_pool().submit(take, blocks.pop, 1) for _ in range(threads - 1)]
    try:
        take(blocks.popleft, 0)
    finally:
        for future in futures:
            if not future.cancel():
                future.result()
    return results
