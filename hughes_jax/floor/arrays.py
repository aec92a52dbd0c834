"""All that the solve of a floor needs, as arrays: its mesh, its doors, its people and its laws."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hughes_jax.core.cost import CostLaw
from hughes_jax.core.crowd import Arrivals
from hughes_jax.core.doors import Doors, Stairs
from hughes_jax.core.hazards import Alarm
from hughes_jax.core.leaves import Parameter, declared_in, parameter_of
from hughes_jax.core.parameters import LAW_TABLES
from hughes_jax.core.routing import Routing
from hughes_jax.core.speed import SpeedLaw
from hughes_jax.floor.cells import ByCell, MeshArrays
from hughes_jax.floor.parts import Entrants
from hughes_jax.floor.streams import Streams
from hughes_jax.numerics.closing import Timetable
from hughes_jax.numerics.watching import Dangers
from hughes_jax.problem import Problem
from hughes_jax.tracing.checked import Rules

FAR = 1e6
"""More metres, or seconds, than any floor has."""
ByDoor = Float[Array | np.ndarray, " doors"]
ByGroup = Float[Array | np.ndarray, " groups"]


class DoorArrays(eqx.Module):
    """The exits, the openings, and the ends of stairs, which have their effective widths."""

    widths: ByDoor
    shifts: ByDoor
    widest: ByDoor
    """The width at which each would leave its wall. It is infinite for an area."""
    is_capped: Bool[Array | np.ndarray, " doors"]
    is_shut: Bool[Array | np.ndarray, " doors"]
    flows: ByDoor
    """Its own, or 0."""
    blocked: ByDoor
    throats: Float[Array | np.ndarray, "3 doors"]
    """The fields of the `Throat` before each."""
    paces: ByDoor
    """The factor on the speed, on its slower side."""
    frames: Float[Array | np.ndarray, "4 doors"]
    """The offset of its middle from the south-west corner, and the direction of its line."""


class FloorArrays(Problem):
    """The fields that some floors do without are empty there, so that their programs do without them too."""

    speed: SpeedLaw
    cost: CostLaw
    doors: Doors
    routing: Routing
    stairs: Stairs | None
    mesh: MeshArrays
    doorways: DoorArrays
    timetable: Timetable
    shuts: Bool[Array | np.ndarray, "closures doors"]
    boundary_layer: Any
    speed_factors: Float[Array | np.ndarray, " zones"]
    is_lost: Bool[Array | np.ndarray, " cells"]
    """Where there is no way out once all have closed."""
    pillars: Float[Array | np.ndarray, "pillars 3"]
    """Their offsets from the south-west corner, and their radii."""
    heads: ByGroup
    crowd_areas: ByGroup
    """Infinite for whole people, who stand at positions."""
    delays: Float[Array | np.ndarray, "delays 4"]
    """For each crowd that has one: its law's two parameters, its `after` and its `at_most`."""
    streams: Streams | None
    """None if nobody differs from the usual. Then densities have no axis for them."""
    alarm: Alarm | None
    dangers: Dangers | None
    """None unless its solve is to give `Findings`."""
    seed: Any
    arrivals: tuple[Arrivals, ...]
    entry_widths: Float[Array | np.ndarray, " entries"]
    entrants: Entrants | None
    extra: ByCell | None
    """More people in each cell, who start with those around them."""
    is_sound: Any
    """Whether the floor from which it was made was valid."""
    exits: tuple[str, ...] = eqx.field(static=True)
    crowds: tuple[tuple[str, str | None], ...] = eqx.field(static=True)
    """The name of each, and the law of any delay."""
    has_memory: bool = eqx.field(static=True)
    follows_crowds: bool = eqx.field(static=True, default=False)
    """Whether a solve that keeps its history also tells when and where each crowd leaves."""

    @property
    def people(self) -> Any:
        extra = 0 if self.extra is None else self.extra.sum()
        return sum((inflow.people[-1] for inflow in self.inflows), self.heads.sum() + extra)

    @property
    def people_by_part(self) -> Float[Array, " parts"]:
        """Of each crowd, and then of each entry."""
        return jnp.concatenate([self.heads, *(inflow.people[-1:] for inflow in self.arrivals)])

    @property
    def speed_factors_by_part(self) -> Float[Array | np.ndarray, " parts"]:
        if self.streams is None:
            return np.ones(len(self.crowds) + len(self.arrivals), self.dtype)
        return jnp.sum(self.streams.has_part * self.streams.speed_factors[:, None], axis=0)

    @property
    def late_crowds(self) -> np.ndarray:
        """The positions of those that have a delay."""
        return np.flatnonzero([bool(law) for _, law in self.crowds])

    def for_each(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """A function of one stream's values, for all."""
        return function if self.streams is None else jax.vmap(function)

    def in_all(self, values: Float[Array, "..."]) -> Float[Array, "..."]:
        """Summed over the streams."""
        return values if self.streams is None else functools.reduce(jnp.add, values)

    def by_stream(self, values: Float[Array, "chosen cells"], parts: Any) -> Float[Array, "*streams cells"]:
        """The sum of the values of some `parts`, by their streams."""
        if self.streams is None:
            return jnp.sum(values, axis=0)
        return jnp.sum(self.streams.has_part[:, parts, None] * values[None], axis=1)

    @property
    def inflows(self) -> tuple[Any, ...]:
        return self.arrivals if self.entrants is None else (*self.arrivals, self.entrants)

    @property
    def exit_names(self) -> tuple[str, ...]:
        return self.exits

    @property
    def has_openings(self) -> bool:
        return self.mesh.slots.gate is not None

    def parameters(self) -> dict[str, Parameter]:
        own = {path: each for path, each in declared_in(self).items() if path.split(".")[0] in LAW_TABLES}
        for k, name in enumerate(self.exits):
            own[f"exits.{name}.width"] = parameter_of(("doorways.widths", (k,)), "door", name)
        for k, (name, _) in enumerate(self.crowds):
            own[f"crowds.{name}.people"] = parameter_of(("heads", (k,)), "people", name)
        return own

    def rules(self) -> Rules:
        """Only its `parameters` can have changed since it was made."""
        yield from self._rules_of(speed=SpeedLaw, cost=CostLaw, doors=Doors, routing=Routing)
        yield from self.stairs.rules() if self.stairs else ()
        own, most = self.doorways, self.speed.jam_density * self.crowd_areas * (1 + 1e-5)
        is_wide = (own.widths > 2 * self.doors.boundary_layer * own.is_capped) | (own.widest == np.inf)
        yield self.is_sound, "The floor is not valid."
        yield is_wide & (own.widths <= own.widest), "A door is narrower than its boundary layers, or leaves its wall."
        yield (self.heads >= 0) & (self.heads <= most), "A crowd has fewer than no people, or more than fit."
