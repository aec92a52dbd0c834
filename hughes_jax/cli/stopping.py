"""Ctrl-C and SIGTERM. Python would hear of them only once a compiled solve had returned.

So a thread of its own listens, and ends the process. Nothing is lost by that: every file is written all or nothing.
"""

import contextlib
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator

from hughes_jax.errors import printable
from hughes_jax.files.locking import unlock_all
from hughes_jax.files.text import discard_half_written

STOPPED = 130
"""The exit status."""
SIGNALS = (signal.SIGINT, signal.SIGTERM)
RUN_AGAIN = "Run the same command again to go on."
_advice: list[Callable[[], str]] = []


def _farewell() -> str:
    return printable(" ".join(["Interrupted.", *(advice() for advice in _advice)]).strip())


@contextlib.contextmanager
def if_stopped(advice: Callable[[], str]) -> Iterator[None]:
    """If the command is stopped within, say what was kept and how to go on."""
    _advice.append(advice)
    try:
        yield
    except KeyboardInterrupt:
        print(_farewell(), file=sys.stderr)
        raise
    finally:
        _advice.pop()


def stop_when_told() -> None:
    """From now on, end the process at once on a signal. Only a program that owns its process may call this."""
    pair = socket.socketpair()

    def listen() -> None:
        while pair[0].recv(1)[0] not in SIGNALS:
            pass
        try:
            discard_half_written()
            unlock_all()
            os.write(2, f"\n{_farewell()}\n".encode(errors="backslashreplace"))  # the main thread may hold `stderr`
        finally:
            os._exit(STOPPED)

    pair[1].setblocking(False)
    signal.set_wakeup_fd(pair[1].fileno())
    listener = threading.Thread(target=listen, daemon=True)
    listener.start()
    for number in SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda *_: listener.join())
