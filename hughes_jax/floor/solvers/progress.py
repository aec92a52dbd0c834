"""How far a long solve has got."""

import sys
import time
from typing import SupportsFloat

EVERY_SECONDS = 5.0


class Progress:
    """A compiled program calls it with its clock and the people inside."""

    def __init__(self) -> None:
        self._last = -EVERY_SECONDS

    def __call__(self, seconds: SupportsFloat, inside: SupportsFloat) -> None:
        if float(seconds) > 0 and time.monotonic() - self._last >= EVERY_SECONDS:
            self._last = time.monotonic()
            print(
                f"After {float(seconds):.0f} s, {float(inside):,.0f} people have yet to leave.",
                file=sys.stderr,
                flush=True,
            )
