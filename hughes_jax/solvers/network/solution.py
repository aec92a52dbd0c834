"""The evacuation of a building, in an engineer's terms."""

import collections
import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from hughes_jax.errors import InputError, suggestion
from hughes_jax.model.building import Building
from hughes_jax.solvers.evacuation import Evacuation
from hughes_jax.solvers.method import Method, Outflow
from hughes_jax.solvers.network.ending import last_level
from hughes_jax.solvers.network.solve import Occupancy

SOMEBODY, USED = 0.05, 0.005
"""A place or an exit is used if more than this much of a person passes, or this share of all."""
CONGESTED = 1.1
"""A cell holds a queue above this multiple of the density of greatest flow."""


@dataclasses.dataclass(frozen=True)
class Queue:
    """The queue in one room or passage, or outside an inflow. Its length and people are the most at any time."""

    place: str
    start: float
    end: float
    length: float
    people: float
    density: float


class BuildingSolution(Evacuation):
    """`history` holds every cell at a few hundred times, and `snapshots` at those that were passed to `simulate`."""

    scenario: Building
    method: Method
    status: Int[Array, ""]
    outflow: Outflow
    snapshots: Occupancy | None
    history: Occupancy

    def people_through(self, name: str, t: Any) -> Float[Array, "..."]:
        """How many have passed an exit, or a door by its dotted name, by time(s) `t`, the way that most go."""
        plan = self.scenario.plan
        if name in plan.exits:
            return self.people_out(t)[plan.exits.index(name)]
        if name not in plan.door_names:
            raise InputError(f"There is no exit or door {name!r}. {suggestion(name, plan.exits + plan.door_names)}")
        through = self.history.through[
            :, [door for way in plan.ways for door in way.doors].index(plan.door_names.index(name))
        ]
        return jnp.interp(self._floats(t), self.history.times, through * jnp.sign(through[-1]))

    def _by_place(self, values: Float[np.ndarray, "times cells"]) -> dict[str, Float[np.ndarray, "times own"]]:
        mesh = self.history.mesh
        place = np.where(mesh.way >= 0, mesh.place[mesh.way], -1)
        return {name: values[:, place == k] for k, name in enumerate(self.scenario.plan.places)}

    def people_in(self, occupancy: Occupancy | None = None) -> dict[str, Float[np.ndarray, " times"]]:
        """The people in each room and passage, at the times of the history or of the `snapshots`. Not under `jit`."""
        found = jax.device_get(occupancy or self.history)
        return {name: people.sum(axis=1) for name, people in self._by_place(found.density * found.area).items()}

    def _last_times(self, totals: Iterable[tuple[np.ndarray, np.ndarray]]) -> Iterator[float | None]:
        """When each running total is as near its end as the building's must be, or within a tenth of it."""
        people, end = self.scenario.head_count(), float(self.require_finished().evacuation_time)
        least, level = min(USED * people, SOMEBODY), float(last_level(people))
        for times, gone in totals:
            nearly_all = gone[-1] - min(level, 0.1 * gone[-1])
            yield min(float(np.interp(nearly_all, gone, times)), end) if gone[-1] > least else None

    def exit_clear_times(self) -> dict[str, float | None]:
        """When the last person passes each exit, or `None` if nobody does. Not under `jit`."""
        outflow = jax.device_get(self.outflow)
        last = self._last_times(zip(outflow.times, outflow.counts, strict=True))
        return dict(zip(self.scenario.exit_names, last, strict=True))

    def clear_times(self) -> dict[str, float]:
        """When the last person leaves each room and passage that is used. Not under `jit`."""
        plan, (times, through) = self.scenario.plan, jax.device_get((self.history.times, self.history.through))
        # The parts of a room meet at one junction, where what they pass to each other cancels.
        net, gone = (collections.defaultdict(lambda: np.zeros_like(times)) for _ in range(2))
        for end, column in enumerate(through.T):
            net[plan.places[plan.ways[end // 2].place], plan.junction(end)] += column
        for (place, _), column in net.items():
            gone[place] += np.cumsum(np.maximum(np.diff(column, prepend=0), 0))
        last = self._last_times((times, total) for total in gone.values())
        clear = {place: time for place, time in zip(gone, last, strict=True) if time is not None}
        return dict(sorted(clear.items(), key=lambda item: item[1]))

    def queues(self) -> list[Queue]:
        """Every queue of at least one person, the longest lasting first. Not under `jit`."""
        found, queues = jax.device_get(self.require_finished().history), []
        queueing = (found.density > CONGESTED * found.critical_density) & (found.density > 2 * found.waiting)
        values = (found.density * found.area, found.cell_length, found.density)
        people, length, density = (self._by_place(np.where(queueing, each, 0)) for each in values)
        sizes = {
            name: (people[name].sum(axis=1), length[name].sum(axis=1).max(), density[name].max()) for name in people
        }
        for (_, at), outside in zip(self.scenario.plan.inflows, np.asarray(found.outside).T, strict=True):
            sizes[f"arrivals at {at}"] = (outside, np.nan, np.nan)
        for name, (held, longest, densest) in sizes.items():
            if (during := found.times[held >= min(1, 0.05 * self.scenario.head_count()) + 1e-9]).size:
                queues.append(Queue(name, *map(float, (during[0], during[-1], longest, held.max(), densest))))
        return sorted(queues, key=lambda queue: queue.start - queue.end)

    __repr__ = Evacuation.__repr__
