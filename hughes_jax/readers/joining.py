"""Tracks that break off and go on under another id."""

import numpy as np
from jaxtyping import Float

LONGEST_GAP = 3.0
"""Seconds for which someone may be hidden and still be taken for the same person."""
REACH, REACH_PER_SECOND = 0.4, 0.2
"""Metres by which they may reappear away from where they were heading."""


def continuations(
    ends: Float[np.ndarray, "lost 3"], velocities: Float[np.ndarray, "lost 2"], beginnings: Float[np.ndarray, "found 3"]
) -> dict[int, int]:
    """For each beginning that lies where an end was heading, that end; the closest pairs first. A row is t, x, y."""
    pairs = []
    for lost, (end, velocity) in enumerate(zip(ends, velocities, strict=True)):
        gap = beginnings[:, 0] - end[0]
        miss = np.hypot(*(beginnings[:, 1:] - end[1:] - gap[:, None] * velocity).T)
        near = (gap > 0) & (gap <= LONGEST_GAP) & (miss < REACH + REACH_PER_SECOND * gap)
        pairs += [(miss[found], lost, int(found)) for found in np.flatnonzero(near)]
    earlier, continued = {}, set()
    for _, lost, found in sorted(pairs):
        if lost not in continued and found not in earlier:
            earlier[found] = lost
            continued.add(lost)
    return earlier
