"""What a floor is: its shapes, its numbers and their rules. `Floor` adds what can be done with it."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, TypeVar, cast

import equinox as eqx
import numpy as np
import shapely
from jaxtyping import Array, Float

from hughes_jax import limits
from hughes_jax.core.cost import CostLaw
from hughes_jax.core.crowd import Arrivals, entrance_of, scaled_by
from hughes_jax.core.distributions import SEED, TOO_LONG_A_DELAY, is_proper, upper_bound
from hughes_jax.core.doors import Doors, Stairs
from hughes_jax.core.hazards import Alarm, Watch
from hughes_jax.core.leaves import DATA, Parameter, declared_in, parameter_of
from hughes_jax.core.method import Method
from hughes_jax.core.parameters import LAW_TABLES, named_values
from hughes_jax.core.patterns import matching
from hughes_jax.core.problem import Use
from hughes_jax.core.routing import Routing
from hughes_jax.core.speed import SpeedLaw
from hughes_jax.errors import InputError, listed
from hughes_jax.floor.habits import FASTEST, LONGEST_DETOUR, Habits, including, parameters_of_habits
from hughes_jax.floor.layout import SLACK, Layout
from hughes_jax.floor.mesh import Mesh, default_cells, mesh_of
from hughes_jax.floor.names import LAYER, parameters_of
from hughes_jax.floor.parts import Delay, Entrants
from hughes_jax.numerics.watched import Watched
from hughes_jax.numerics.work import last_arrival, narrow_way, require_hope
from hughes_jax.problem import Problem
from hughes_jax.tracing.checked import Fixed, Rules, Scalar, as_float, is_traced, non_negative, positive

Same = TypeVar("Same", bound="FloorData")


class FloorData(Watched):
    _layout: Fixed[Layout]
    speed: SpeedLaw
    cost: CostLaw
    doors: Doors
    routing: Routing
    stairs: Stairs | None
    """None if it has no stairways."""
    stair_widths: Float[Array, " stairs"] | None
    door_widths: Float[Array, " doors"]
    door_shifts: Float[Array, " doors"]
    door_flows: tuple[Scalar | None, ...]
    boundary_layer: Scalar | None
    speed_factors: Float[Array, " zones"]
    heads: Float[Array, " groups"]
    delays: tuple[Delay | None, ...]
    habits: tuple[Habits | None, ...]
    """Of each crowd, and then of each entry's arrivals."""
    pillars: Float[Array, "pillars 3"]
    """The x, y and radius of each."""
    closing_times: Float[Array, " closures"]
    opening_times: tuple[Scalar | None, ...]
    """When each closure ends, if it does."""
    alarm: Alarm | None
    watch: Watch | None
    seed: Scalar | None
    arrivals: tuple[Arrivals, ...]
    arrival_factors: Float[Array, " entries"]
    entrants: Entrants | None
    extra: Annotated[Float[Array, " cells"] | None, DATA]
    """Zeros, by which to differentiate: more people in each cell of one mesh. They start with those around them."""
    closures: tuple[tuple[str, tuple[int, ...]], ...] = eqx.field(static=True)
    """The name of each, and the crossings that it shuts."""
    _had_memory: Fixed[bool]
    _may_avoid: Fixed[bool]
    doors_up_to: float = eqx.field(static=True)

    @property
    def layout(self) -> Layout:
        return self._layout.value

    @property
    def has_memory(self) -> bool:
        """Without, a change in the cost must be felt everywhere at once. A traced memory counts as when last known."""
        return self._had_memory.value if is_traced(self.routing.memory) else bool(np.asarray(self.routing.memory).any())

    @property
    def avoids(self) -> bool:
        """Whether people keep out of any hazard. A traced `avoid` does if it ever did, or was set by its name."""
        if self.watch is None:
            return False
        return self._may_avoid.value if is_traced(self.watch.avoid) else bool(np.asarray(self.watch.avoid).any())

    def as_arrays(self: Same) -> Same:
        is_stale = self.has_memory != self._had_memory.value
        own = self.with_parts(_had_memory=Fixed(self.has_memory)) if is_stale else self
        own = own.with_parts(_may_avoid=Fixed(True)) if self.avoids and not self._may_avoid.value else own
        return cast(Same, Problem.as_arrays(own))

    def including(self: Same, names: Iterable[str]) -> Same:
        """The same with the speed factors and detours that `names` mention, and the weight of any counterflow."""
        names, own = list(names), self
        if (habits := including(self.layout, self.habits, names)) is not self.habits:
            own = own.with_parts(habits=habits)
        avoids = [f"hazards.{name}.avoid".casefold() for name in self.hazard_names]
        if any(matching(name.casefold(), avoids) for name in names):
            own = own.with_parts(_may_avoid=Fixed(True))
        has_streams = any(habits) or self.entrants is not None and self.entrants.exits is not None
        if self.routing.counterflow is None and (has_streams or "routing.counterflow" in map(str.casefold, names)):
            own = own.with_parts(routing=self.routing.with_counterflow())
        return own

    def with_shut(self: Same, *names: str) -> Same:
        """The same with some exits, openings or stairways shut. A name may hold a `*`."""
        return self.with_parts(_layout=Fixed(shut_in(self.layout, names)))

    def with_entrants(self: Same, places: Float[np.ndarray, "spots 2"], entrants: Entrants, cell: float | None) -> Same:
        """The same with people who appear at `places`, and cells of a size."""
        layout = dataclasses.replace(self.layout, spots=shapely.MultiPoint(places), cell=cell)
        return self.with_parts(_layout=Fixed(layout), entrants=entrants if len(places) else None).including(())

    def with_drawn_delays(self: Same, seed: Any = 0) -> Same:
        return self.with_parts(seed=as_float(seed)) if self.has_random_delays else self

    @property
    def has_random_delays(self) -> bool:
        return any(law not in (None, "fixed") for _, _, law in self.layout.groups)

    @property
    def people(self) -> Any:
        extra = 0 if self.extra is None else self.extra.sum()
        return sum((inflow.people[-1] for inflow in self.inflows), self.heads.sum() + extra)

    @property
    def entering(self) -> tuple[Arrivals, ...]:
        """The `arrivals` times their factors."""
        return scaled_by(self.arrivals, self.arrival_factors)

    @property
    def inflows(self) -> tuple[Any, ...]:
        return self.entering if self.entrants is None else (*self.entering, self.entrants)

    @property
    def exit_names(self) -> tuple[str, ...]:
        return tuple(door.name for door in self.layout.exits)

    @property
    def open_exits(self) -> tuple[int, ...]:
        return tuple(k for k, name in enumerate(self.exit_names) if name not in self.layout.shut)

    @property
    def counted_places(self) -> tuple[str, ...]:
        return tuple(door.name for door in self.layout.counted)

    @property
    def room_names(self) -> tuple[str, ...]:
        return tuple(room.name for room in self.layout.rooms)

    @property
    def wait_names(self) -> tuple[str, ...]:
        entries = (entrance_of(name) for name, _ in self.layout.entries)
        return (*entries, *(door.name for door in self.layout.crossings))

    @property
    def has_choice(self) -> bool:
        """Even with one exit, people choose their line."""
        return True

    def delay_of(self, name: str, law: str) -> tuple[Any, Any]:
        """The two parameters of a crowd's delay."""
        delay = self.delays[[group[0] for group in self.layout.groups].index(name)]
        assert delay is not None
        return delay.values[0], delay.values[1]

    @property
    def effective_widths(self) -> Any:
        """Of the stairs, less their boundary layers."""
        if self.stairs is None or self.stair_widths is None:
            return np.zeros(0)
        own = self.stair_widths, self.stairs.boundary_layer
        widths, layer = own if is_traced(own) else map(np.asarray, own)
        return widths - 2 * layer

    def jambs(self, door: int) -> tuple[Any, Any]:
        """The places of a door's two ends, along its line."""
        return self.door_shifts[door] - self.door_widths[door] / 2, self.door_shifts[door] + self.door_widths[door] / 2

    def _own_parameters(self) -> dict[str, Parameter]:
        closures = dict(zip((name for name, _ in self.closures), self.opening_times, strict=True))
        own = dict(parameters_of(self.layout, self.door_flows, self.delays, closures))
        own |= dict(parameters_of_habits(self.layout, self.habits))
        if self.boundary_layer is not None:
            own[LAYER] = Parameter("boundary layer", "m", (0.0, 0.45), slot=("boundary_layer", None))
        own |= {} if self.seed is None else {SEED: parameter_of(("seed", None), "seed", "")}
        return dict(sorted(own.items()))

    @property
    def numbers(self) -> dict[str, Any]:
        """Those of its doors, crowds, pillars and closures, by dotted name."""
        values = named_values(self)
        return {name: values[name] for name in self._own_parameters()}

    def parameters(self) -> dict[str, Parameter]:
        own = {
            path: each
            for path, each in declared_in(self).items()
            if path.split(".")[0] in (*LAW_TABLES, "entrants", "extra")
        }
        own |= self._own_parameters() | self._parameters_of_safety()
        for k, (name, _) in enumerate(self.layout.entries):
            own |= {
                f"arrivals.{name}.{key}": parameter_of((f"arrivals.{k}.{key}", None), "data", name)
                for key in ("times", "people")
            }
            own[f"arrivals.{name}.factor"] = parameter_of(("arrival_factors", (k,)), "factor", name)
        return own

    def rules(self) -> Rules:
        yield from self._rules_of(speed=SpeedLaw, cost=CostLaw, doors=Doors, routing=Routing)
        yield from self.stairs.rules() if self.stairs else ()
        yield from self._rules_of_safety()
        for flight, width in zip(self.layout.flights, self.effective_widths, strict=True):
            yield (
                width > 0,
                f"stairways.{flight.name}: Its width must be above 0, and above twice stairs.boundary_layer.",
            )
        for (name, own), value in zip(self._own_parameters().items(), self.numbers.values(), strict=True):
            value = value if is_traced(value) else np.asarray(value)
            rule = positive if own.role in ("flow", "law") else non_negative
            yield (abs(value) < np.inf, f"{name} must be finite.") if own.role == "place" else rule(value, name)
            if own.slot[0].startswith("habits."):
                most, what = (
                    (LONGEST_DETOUR, "in metres") if own.role == "detour" else (FASTEST, "a factor, such as 0.7")
                )
                yield value <= most, f"{name} must be at most {most:g}. It is {what}."
        for (name, _), at, until in zip(self.closures, self.closing_times, self.opening_times, strict=True):
            yield until is None or until > at, f"closures.{name}: until must be later than at."
        for k, door in enumerate(self.layout.doors):
            if not door.has_width:
                continue
            width, (first, last) = self.door_widths[k], self.jambs(k)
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
            for name, level, (x, y, radius) in (
                zip(self.layout.pillars, self.layout.pillar_levels, self.pillars, strict=True)
                if door.is_exit and door.name not in self.layout.shut
                else ()
            ):
                (middle_x, middle_y), (along_x, along_y), _ = (each.tolist() for each in door.frame())
                middle_x, middle_y = ((middle_x, middle_y) - self.layout.sheet.shift(level)).tolist()
                apart = [
                    (middle_x + end * along_x - x) ** 2 + (middle_y + end * along_y - y) ** 2 for end in (first, last)
                ]
                yield (
                    (apart[0] > radius**2) | (apart[1] > radius**2),
                    f"The pillar {name!r} blocks {door.dotted}. Move it, or shut that door.",
                )
        for k, ((name, _, law), delay) in enumerate(zip(self.layout.groups, self.delays, strict=True)):
            fits = self.heads[k] <= self.speed.jam_density * min(self.layout.seats[k], 1e12) * (1 + 1e-6)
            yield fits, f"crowds.{name}: More people than fit: they would stand above the jam density."
            if law and delay:
                first, second = self.delay_of(name, law)
                yield law == "fixed" or is_proper(law, first, second), f"crowds.{name}: Its delay is no distribution."
                if delay.at_most is None:
                    latest = first if law == "fixed" else upper_bound(law, first, second, 8.0)
                    yield latest <= limits.DELAY_SECONDS, f"crowds.{name}: {TOO_LONG_A_DELAY}."
        for (name, _), inflow, factor in zip(self.layout.entries, self.arrivals, self.arrival_factors, strict=True):
            yield non_negative(factor, f"arrivals.{name}.factor")
            yield from ((holds, f"arrivals.{name}: {message}") for holds, message in inflow.rules())
        yield from self.entrants.rules() if self.entrants else ()

    def discretise(
        self, method: Any = None, ranges: Any = None, resolution: int | None = None, use: Use = "quick"
    ) -> Any:
        """A floor on which anyone has no way out is refused here, so that it can still be drawn."""
        grid = super().discretise(method, resolution=default_cells(self.layout) if resolution is None else resolution)
        if not self.open_exits:
            raise InputError("The floor has no open exit. Add [[exits]]; check draws the floor with its coordinates.")
        way = "an exit or a stairway" if self.layout.sheet.has_levels else "an exit"
        if trapped := (mesh := mesh_of(self.layout, grid.cells)).trapped():
            sheet, is_lost = self.layout.sheet, np.isinf(mesh.hops()) & (mesh.stair < 0)
            lost = [sheet.names[k] for k in np.unique(sheet.level_at(mesh.xy[is_lost]))]
            raise InputError(
                f"People of {listed(map(repr, trapped), 5)} have no way out on cells of {mesh.size:.2g} m. "
                f"check marks them. Give their space {way}, or the floor a smaller cell if a gap is too narrow."
                + f" Floor with no way out lies on {listed(lost)}."
                * sheet.has_levels
            )
        if not is_traced(self):
            self.on_host()._require_hope(mesh, grid)
        return grid

    def _require_hope(self, mesh: Mesh, grid: Method) -> None:
        layout, doors = self.layout, self.doors
        entries = list(zip(layout.entries, self.entering, strict=True))
        causes = [last_arrival(f"The arrivals {name!r}", inflow) for (name, _), inflow in entries]
        flows = {
            k: float(self.door_flows[k] or doors.cap(self.door_widths[k]))
            for k, door in enumerate(layout.doors)
            if not door.is_open or self.door_flows[k] is not None
        }
        flows |= dict(enumerate(np.tile(self.effective_widths, 2).tolist(), len(layout.doors)))  # about 1 a metre
        if slow := [k for k, flow in flows.items() if self.people > flow * limits.DELAY_SECONDS]:
            heads = [*self.heads, *(inflow.people[-1] for _, inflow in entries)]
            behind = float(np.dot(heads, mesh.shares[0] @ np.isinf(mesh.hops(slow))))
            names = listed(dict.fromkeys(layout.crossings[k].dotted for k in slow), 3)
            causes.append(narrow_way(names, behind, sum(flows[k] for k in slow)))
        require_hope(causes, mesh.size / float(self.speed.free_speed), grid)


def shut_in(layout: Layout, names: Sequence[str]) -> Layout:
    return dataclasses.replace(
        layout, shut=tuple(sorted({*layout.shut, *(layout.crossings[k].name for k in layout.named(names))}))
    )
