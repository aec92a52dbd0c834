"""What a floor is: its shapes, its numbers and their rules. `Floor` adds what can be done with it."""

import copy
import dataclasses
from collections.abc import Sequence
from typing import Annotated, Any, TypeVar

import equinox as eqx
import numpy as np
import shapely
from jaxtyping import Array, Float

from hughes_jax import limits
from hughes_jax.core.checked import Rules, Scalar, as_float, is_traced, non_negative
from hughes_jax.core.cost import CostLaw
from hughes_jax.core.crowd import Arrivals
from hughes_jax.core.distributions import IN_SECONDS, PARAMETERS, SEED, TOO_LONG_A_DELAY, is_proper, upper_bound
from hughes_jax.core.doors import Doors
from hughes_jax.core.leaves import DATA, Parameter, declared_in, parameter_of
from hughes_jax.core.method import Method
from hughes_jax.core.parameters import LAW_TABLES
from hughes_jax.core.problem import Problem, Use
from hughes_jax.core.routing import Routing
from hughes_jax.core.speed import SpeedLaw
from hughes_jax.core.work import last_arrival, narrow_way, require_hope
from hughes_jax.errors import InputError, listed
from hughes_jax.floor.layout import SLACK, Layout, split_name
from hughes_jax.floor.mesh import Mesh, default_cells, mesh_of
from hughes_jax.floor.parts import Entrants

Same = TypeVar("Same", bound="FloorData")
_NUMBERS = {
    "width": ("door", "{}"),
    "shift": ("place", "the place of {} along its wall"),
    "x": ("place", "{} in x"),
    "y": ("place", "{} in y"),
    "radius": ("length", "radius of {}"),
    "people": ("people", "{}"),
    "at": ("time", "{}"),
    "seed": ("seed", "{}"),
    **dict.fromkeys(("delay", "after", *IN_SECONDS), ("delay", "delay of {}")),
}
"""Roles and words, by the last part of a number's name, which is always our own. The rest shape a delay."""
SLIMMER = -0.1
"""The step in a pillar's radius."""


class FloorData(Problem):
    layout: Layout = eqx.field(static=True)
    speed: SpeedLaw
    cost: CostLaw
    doors: Doors
    routing: Routing
    numbers: dict[str, Scalar]
    arrivals: tuple[Arrivals, ...]
    entrants: Entrants | None
    extra: Annotated[Float[Array, " cells"] | None, DATA]
    """Zeros, by which to differentiate: more people in each cell of one mesh. They start with those around them."""
    closures: tuple[tuple[str, tuple[int, ...]], ...] = eqx.field(static=True)
    """The name of each, and the doors that it shuts."""
    has_memory: bool = eqx.field(static=True)
    """As it was built. Without, a change in the cost must be felt everywhere at once, which takes many more rounds."""

    def _with(self: Same, **fields: Any) -> Same:
        changed = copy.copy(self)  # `tree_at` cannot change static fields, and `replace` would assemble it anew
        vars(changed).update(fields)
        return changed

    def with_shut(self: Same, *names: str) -> Same:
        """The same with some exits or openings shut. A name may hold a `*`."""
        return self._with(layout=shut_in(self.layout, names))

    def with_entrants(self: Same, places: Float[np.ndarray, "spots 2"], entrants: Entrants, cell: float | None) -> Same:
        """The same with people who appear at `places`, and cells of a size."""
        layout = dataclasses.replace(self.layout, spots=shapely.MultiPoint(places), cell=cell)
        return self._with(layout=layout, entrants=entrants if len(places) else None)

    def with_drawn_delays(self: Same, seed: Any = 0) -> Same:
        return self._with(numbers=self.numbers | {SEED: as_float(seed)}) if self.has_random_delays else self

    @property
    def has_random_delays(self) -> bool:
        return any(law not in (None, "fixed") for _, _, law in self.layout.groups)

    @property
    def people(self) -> Any:
        standing = [self.numbers[f"crowds.{name}.people"] for name, _, _ in self.layout.groups]
        standing += [] if self.extra is None else [self.extra.sum()]
        return sum((*standing, *(inflow.people[-1] for inflow in self.inflows)), 0 * self.doors.specific_flow)

    @property
    def inflows(self) -> tuple[Any, ...]:
        return self.arrivals if self.entrants is None else (*self.arrivals, self.entrants)

    @property
    def exit_names(self) -> tuple[str, ...]:
        return tuple(door.name for door in self.layout.exits)

    @property
    def open_exits(self) -> tuple[int, ...]:
        return tuple(k for k, name in enumerate(self.exit_names) if name not in self.layout.shut)

    @property
    def counted_places(self) -> tuple[str, ...]:
        return tuple(door.name for door in self.layout.doors)

    @property
    def has_choice(self) -> bool:
        """Even with one exit, people choose their line."""
        return True

    def delay_of(self, name: str, law: str) -> tuple[Any, Any]:
        """The two parameters of a group's delay."""
        if law == "fixed":
            return self.numbers[f"crowds.{name}.delay"], 0 * self.doors.specific_flow
        first, second = (self.numbers[f"crowds.{name}.delay.{key}"] for key in PARAMETERS[law])
        return first, second

    def parameters(self) -> dict[str, Parameter]:
        own = {
            path: each
            for path, each in declared_in(self).items()
            if path.startswith((*LAW_TABLES, "entrants", "extra"))
        }
        for name in sorted(self.numbers):
            role, words = _NUMBERS.get(name.rpartition(".")[2], ("delay's shape", "{}"))
            own[name] = parameter_of((f"numbers.{name}", None), role, words.format(split_name(name)[1]))
            if role == "length":
                own[name] = dataclasses.replace(own[name], step=SLIMMER)
        for k, (name, _) in enumerate(self.layout.entries):
            own |= {
                f"arrivals.{name}.{key}": parameter_of((f"arrivals.{k}.{key}", None), "data", name)
                for key in ("times", "people")
            }
        return own

    def rules(self) -> Rules:
        yield from self._rules_of(speed=SpeedLaw, cost=CostLaw, doors=Doors, routing=Routing)
        for name, own in self.parameters().items():
            if name in self.numbers:
                value = self.numbers[name]
                yield (
                    (abs(value) < np.inf, f"{name} must be finite.")
                    if own.role == "place"
                    else non_negative(value, name)
                )
        for door in filter(lambda door: door.is_line, self.layout.doors):
            width, (first, last) = self.numbers[f"{door.dotted}.width"], door.jambs(self.numbers)
            yield (
                width > 2 * self.doors.boundary_layer * (not door.is_open),
                f"{door.dotted}: Its width must be above 0, and above twice doors.boundary_layer.",
            )
            fits = (first >= door.run[0] - SLACK) & (last <= door.run[1] + SLACK)
            yield (
                fits,
                f"{door.dotted}: It would reach beyond its wall or into the next door's half. It has from "
                f"{door.run[0]:.3g} to {door.run[1]:.3g} m about its middle.",
            )
        for name, shape, law in self.layout.groups:
            fits = self.numbers[f"crowds.{name}.people"] <= self.speed.jam_density * max(shape.area, 1) * (1 + 1e-6)
            yield (
                fits if shape.area else True,
                f"crowds.{name}: More people than fit: they would stand above the jam density.",
            )
            if law not in (None, "fixed"):
                yield is_proper(law, *self.delay_of(name, law)), f"crowds.{name}: Its delay is no distribution."
            if law and f"crowds.{name}.delay.at_most" not in self.numbers:
                first, second = self.delay_of(name, law)
                latest = first if law == "fixed" else upper_bound(law, first, second, 8.0)
                yield latest <= limits.DELAY_SECONDS, f"crowds.{name}: {TOO_LONG_A_DELAY}."
        for (name, _), inflow in zip(self.layout.entries, self.arrivals, strict=True):
            yield from ((holds, f"arrivals.{name}: {message}") for holds, message in inflow.rules())
        yield from self.entrants.rules() if self.entrants else ()

    def discretise(
        self, method: Any = None, ranges: Any = None, resolution: int | None = None, use: Use = "quick"
    ) -> Any:
        """A floor on which anyone has no way out is refused here, so that it can still be drawn."""
        grid = super().discretise(method, resolution=default_cells(self.layout) if resolution is None else resolution)
        if not self.open_exits:
            raise InputError("The floor has no open exit. Add [[exits]]; check draws the floor with its coordinates.")
        if trapped := (mesh := mesh_of(self.layout, grid.cells)).trapped():
            raise InputError(
                f"People of {listed(map(repr, trapped), 5)} have no way out on cells of {mesh.size:.2g} m. "
                "check marks them. Give their space an exit, or the floor a smaller cell if a gap is too narrow."
            )
        if not is_traced(self):
            self.on_host()._require_hope(mesh, grid)
        return grid

    def _require_hope(self, mesh: Mesh, grid: Method) -> None:
        layout, doors = self.layout, self.doors
        entries = list(zip(layout.entries, self.arrivals, strict=True))
        causes = [last_arrival(f"The arrivals {name!r}", inflow) for (name, _), inflow in entries]
        flows = {
            k: float(doors.specific_flow * (self.numbers[f"{door.dotted}.width"] - 2 * doors.boundary_layer))
            for k, door in enumerate(layout.doors)
            if door.is_line and not door.is_open
        }
        if slow := [k for k, flow in flows.items() if self.people > flow * limits.DELAY_SECONDS]:
            heads = [self.numbers[f"crowds.{name}.people"] for name, _, _ in layout.groups]
            heads += [inflow.people[-1] for _, inflow in entries]
            behind = float(np.dot(heads, mesh.shares[0] @ np.isinf(mesh.hops(slow))))
            names = listed((layout.doors[k].dotted for k in slow), 3)
            causes.append(narrow_way(names, behind, sum(flows[k] for k in slow)))
        require_hope(causes, mesh.size / float(self.speed.free_speed), grid)


def shut_in(layout: Layout, names: Sequence[str]) -> Layout:
    return dataclasses.replace(
        layout, shut=tuple(sorted({*layout.shut, *(layout.doors[k].name for k in layout.named(names))}))
    )
