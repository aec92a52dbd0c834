"""Where a building's junctions and ways are drawn."""

import collections
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

from hughes_jax.errors import InputError, suggestion
from hughes_jax.model.plan import Plan

Places = Mapping[str, Sequence[float]]


def _ends(plan: Plan) -> list[tuple[str, str]]:
    """Each way's two junctions. The far side of a room without doors has no name of its own."""
    return [(way.ends[0] or f"\0{k}", way.ends[1]) for k, way in enumerate(plan.ways)]


def _tree(plan: Plan) -> dict[str | None, list[str]]:
    """Each junction's neighbours that are one step further from an exit, the longest branch first."""
    neighbours, children = collections.defaultdict(list), collections.defaultdict(list)
    for first, second in _ends(plan):
        neighbours[first].append(second)
        neighbours[second].append(first)
    order, seen = [], set()
    for roots in (plan.exits, *([name] for name in neighbours)):  # the rest are parts with no exit
        queue = collections.deque(root for root in roots if root not in seen)
        children[None] += queue
        seen.update(queue)
        while queue:
            order.append(name := queue.popleft())
            children[name] = [other for other in dict.fromkeys(neighbours[name]) if other not in seen]
            seen.update(children[name])
            queue += children[name]
    height = {}
    for name in reversed(order):
        children[name].sort(key=lambda child: -height[child])
        height[name] = 1 + max((height[child] for child in children[name]), default=0)
    return children


def junction_places(plan: Plan, given: Places | None = None) -> dict[str, Float[np.ndarray, "2"]]:
    """Exits at the bottom, and each junction a row above the one before it. Those not `given` keep beside the rest."""
    children, columns, next_free = _tree(plan), {}, collections.defaultdict(int)
    known = {name.casefold(): name for name in children if name}
    if unknown := [name for name in given or () if name.casefold() not in known]:
        raise InputError(f"places names {unknown[0]!r}, which is no junction. {suggestion(unknown[0], known.values())}")
    fixed = {known[name.casefold()]: np.array(place, float) for name, place in (given or {}).items()}
    unit = np.ptp(list(fixed.values()), axis=0).max() / 6 if len(fixed) > 1 else 1.0
    stack, places = [(root, None, 0) for root in reversed(children[None])], {}
    while stack:
        name, parent, row = stack.pop()
        columns[name] = max(columns.get(parent, 0), next_free[row])
        next_free[row] = columns[name] + 1
        step = np.array([columns[name] - columns.get(parent, 0), parent is not None], float)
        places[name] = fixed.get(name, places.get(parent, 0) + (unit or 1) * step)
        stack += [(child, name, row + 1) for child in reversed(children[name])]
    return places


def way_points(
    plan: Plan, places: Mapping[str, np.ndarray], counts: Sequence[int]
) -> list[Float[np.ndarray, "points 2"]]:
    """`counts` + 1 points along each way. Ways bow apart where they would hide each other."""
    seen, lines = collections.Counter(), []
    for (tail, head), count in zip(_ends(plan), counts, strict=True):
        pair, along = frozenset((tail, head)), np.linspace(0, 1, count + 1)[:, None]
        span = places[head] - places[tail]
        to_others = np.array([place - places[tail] for name, place in places.items() if name not in pair] or [-span])
        reach = to_others @ span / (span @ span or 1)
        hides = np.any((reach > 0) & (reach < 1) & np.all(np.isclose(to_others, reach[:, None] * span), axis=1))
        seen[pair] += 1 + int(hides and not seen[pair])
        bow = 0.5 * (seen[pair] // 2) * (-1) ** seen[pair] * (1 if tail < head else -1)
        lines.append(places[tail] + along * span + bow * along * (1 - along) * np.array([-span[1], span[0]]))
    return lines
