"""A sign of life, for work that has no steps to count."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator

QUIET_SECONDS = 2.0


@contextlib.contextmanager
def waiting(activity: str) -> Iterator[None]:
    """Once the block has taken two seconds, say what is going on: on a terminal with a running clock."""
    done, start, stream = threading.Event(), time.monotonic(), sys.stderr

    def tick() -> None:
        if done.wait(QUIET_SECONDS):
            return
        if not stream.isatty():
            print(f"{activity}...", file=stream, flush=True)
            return
        while not done.is_set():
            # The cursor goes back, so that a warning writes over the line.
            line = f"{activity}... {time.monotonic() - start:.0f} s"
            print(line, end="\r", file=stream, flush=True)
            done.wait(0.5)
            print(" " * len(line), end="\r", file=stream, flush=True)

    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        yield
    finally:
        done.set()
        ticker.join()
