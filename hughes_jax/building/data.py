"""What a building is: its connections, its numbers and their rules. `Building` adds what can be done with it."""

from collections.abc import Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hughes_jax import limits
from hughes_jax.building.assembly import no_way_out
from hughes_jax.building.closures import Shut, usable_arcs, with_shut
from hughes_jax.building.names import LAYER, numbers_of
from hughes_jax.building.plan import Plan
from hughes_jax.core.closures import Closure
from hughes_jax.core.cost import CostLaw
from hughes_jax.core.crowd import Arrivals, Crowd, entrance_of, scaled_by
from hughes_jax.core.distributions import SEED, TOO_LONG_A_DELAY, is_proper, upper_bound
from hughes_jax.core.doors import Doors, Stairs
from hughes_jax.core.hazards import Alarm, Watch
from hughes_jax.core.leaves import Parameter, declared_in
from hughes_jax.core.parameters import LAW_TABLES
from hughes_jax.core.patterns import require_distinct
from hughes_jax.core.routing import Routing
from hughes_jax.core.speed import SpeedLaw
from hughes_jax.errors import InputError, located
from hughes_jax.numerics.watched import Watched
from hughes_jax.tracing.checked import Fixed, Rules, Scalar, as_float, is_traced, non_negative, positive

Same = TypeVar("Same", bound="BuildingData")
DOORWAY = 0.01
"""The metres that it takes to pass a door."""


class BuildingData(Watched):
    _plan: Fixed[Plan]
    speed: SpeedLaw
    cost: CostLaw
    doors: Doors
    routing: Routing
    stairs: Stairs
    sizes: Float[Array, "places 2"]
    head_counts: Float[Array, " places"]
    door_widths: Float[Array, " doors"]
    delays: Float[Array, "delays 2"]
    crowds: tuple[Crowd, ...]
    arrivals: tuple[Arrivals, ...]
    arrival_factors: Float[Array, " inflows"]
    alarm: Alarm | None
    watch: Watch | None
    extras: dict[str, Scalar]
    """The numbers that only some buildings have, by dotted name."""
    _closures: Fixed[tuple[tuple[str, tuple[str, ...]], ...]]
    repeated: tuple[str, ...] = eqx.field(static=True)
    has_preset_layer: bool = eqx.field(static=True)
    """Whether its boundary layer is the preset's. Sweeps that were stored before presets had one still resume."""

    @property
    def plan(self) -> Plan:
        return self._plan.value

    @property
    def closures(self) -> tuple[tuple[str, tuple[str, ...]], ...]:
        """The name of each, and what it shuts."""
        return self._closures.value

    def _with(self: Same, **parts: Any) -> Same:
        changed = self.with_parts(**parts)
        changed.validate()
        return changed

    def with_shut(self: Same, *names: str) -> Same:
        """The same with some exits, rooms, passages or doors shut. A name may hold a `*`."""
        return self._with(_plan=Fixed(with_shut(self.plan, names)))

    def with_closures(self: Same, *closures: Closure) -> Same:
        """The same with more ways that close during the run."""
        return self._with(**with_more_closures(self.plan, self.closures, self.extras, closures))

    def with_drawn_delays(self: Same, seed: Any = 0) -> Same:
        """The same, but each person's delay is drawn from its law. The whole number `seed` is named delays.seed."""
        return self._with(extras=self.extras | {SEED: as_float(seed)}) if self.has_random_delays else self

    @property
    def has_random_delays(self) -> bool:
        return any(law != "fixed" for _, law in self.plan.delayed)

    def delay_terms(self, key: str, otherwise: float) -> Any:
        """Each delay's "after" or "at_most", with `otherwise` where it has none; None if no delay has one."""
        names = [f"{self.plan.dotted(place)}.delay.{key}" for place, _ in self.plan.delayed]
        if not any(name in self.extras for name in names):
            return None
        xp = jnp if is_traced(self) else np
        return xp.stack([self.extras.get(name, np.asarray(otherwise, self.dtype)) for name in names])

    @property
    def standing(self) -> Any:
        """The people in each place at the start."""
        standing = self.head_counts
        for place, crowd in zip(self.plan.crowded, self.crowds, strict=True):
            people = self.sizes[place, 1] * (crowd.density * (crowd.edges[1:] - crowd.edges[:-1])).sum()
            standing = standing + people * (np.arange(standing.size) == place)
        return standing

    @property
    def inflows(self) -> tuple[Arrivals, ...]:
        return scaled_by(self.arrivals, self.arrival_factors)

    @property
    def people(self) -> Any:
        return sum((inflow.people[-1] for inflow in self.inflows), self.standing.sum())

    @property
    def exit_names(self) -> tuple[str, ...]:
        return self.plan.exits

    @property
    def open_exits(self) -> tuple[int, ...]:
        routes = self.plan.routes
        reached = {routes.junction(arc) for arc, hops in enumerate(routes.hops) if hops == 0}
        return tuple(k for k, name in enumerate(self.plan.exits) if name in reached)

    @property
    def has_choice(self) -> bool:
        return self.plan.routes.has_choice

    @property
    def has_door(self) -> bool:
        return bool(self.plan.door_names)

    @property
    def counted_places(self) -> tuple[str, ...]:
        return self.plan.exits + self.plan.door_names

    @property
    def room_names(self) -> tuple[str, ...]:
        return self.plan.places

    @property
    def wait_names(self) -> tuple[str, ...]:
        """For each inflow, its entrance. Then for each end of each lane: its door, or else its place."""
        plan = self.plan
        ends = ((lane.place, door) for lane in plan.routes.lanes for door in lane.doors)
        names = (plan.dotted(place) if door < 0 else plan.door_names[door] for place, door in ends)
        return (*(entrance_of(name) for name, _ in plan.inflows), *names)

    def parameters(self) -> dict[str, Parameter]:
        laws = {path: own for path, own in declared_in(self).items() if path.split(".")[0] in LAW_TABLES}
        return laws | numbers_of(self.plan, tuple(self.extras)) | self._parameters_of_safety()

    def usually_fitted(self) -> tuple[str, ...]:
        return (*super().usually_fitted(), *(["stairs.down"] if any(way.is_stairs for way in self.plan.ways) else []))

    def used_arcs(self) -> list[int]:
        """The arcs that anyone could come to walk. Not for use under `jit`."""
        usable = usable_arcs(self.plan, Shut.named(self.plan, []), np.flatnonzero(self.on_host().standing).tolist())
        return [arc for arc in range(len(self.plan.routes.hops)) if arc in usable]

    def latest_delays(self) -> Any:
        """For each group with a delay, a time by which at most half a person of the whole crowd would still wait."""
        xp = jnp if is_traced(self) else np
        rarity = xp.log(2 * xp.maximum(self.people, 1))
        with np.errstate(all="ignore"):
            latest = xp.max(self.delays, axis=1)
            for law in {law for _, law in self.plan.delayed} - {"fixed"}:
                own = np.array([each == law for _, each in self.plan.delayed])
                latest = xp.where(own, upper_bound(law, self.delays[:, 0], self.delays[:, 1], rarity), latest)
        after, at_most = self.delay_terms("after", 0.0), self.delay_terms("at_most", np.inf)
        latest = latest if after is None else latest + after
        return latest if at_most is None else xp.minimum(latest, at_most)

    def usable_widths(self) -> Any:
        """Each place's width, less its boundary layers."""
        is_stairs = self.plan.is_stairs
        return (
            self.sizes[:, 1] - 2 * self.stairs.boundary_layer * is_stairs - 2 * self.extras.get(LAYER, 0) * ~is_stairs
        )

    def way_sizes(self) -> tuple[Any, Any, Any]:
        """Each lane's length and usable width, and its share of its place. A doorway has its room's width."""
        place = np.array([lane.place for lane in self.plan.routes.lanes])
        share = (np.arange(place.size) < len(self.plan.places)).astype(self.dtype)
        return self.sizes[place, 0] * share + DOORWAY * (1 - share), self.usable_widths()[place], share

    def paces(self) -> Any:
        """For each lane, the factors on the speed law towards its tail and towards its head."""
        is_stairs = np.array([[lane.kind == "stairs"] for lane in self.plan.routes.lanes], self.dtype)
        up, down = (is_stairs * side for side in np.eye(2, dtype=self.dtype))
        return up * self.stairs.up + down * self.stairs.down + (1 - is_stairs)

    def rules(self) -> Rules:
        yield from self._rules_of(speed=SpeedLaw, cost=CostLaw, doors=Doors, routing=Routing, stairs=Stairs)
        plan, standing, widths = self.plan, self.standing, self.usable_widths()
        places = [plan.dotted(place) for place in range(len(plan.places))]
        yield _each(
            ((self.sizes > 0) & (self.sizes < np.inf)).all(axis=1), places, "Its sizes must be finite and above 0"
        )
        yield _each(
            widths > 0, places, f"It must be wider than twice its boundary layer, stairs.boundary_layer or {LAYER}"
        )
        for place, crowd in zip(plan.crowded, self.crowds, strict=True):
            yield from ((holds, f"{places[place]}: {message}") for holds, message in crowd.rules())
            inside = (crowd.edges[0] >= 0) & (crowd.edges[-1] <= self.sizes[place, 0] * (1 + 1e-6))
            yield inside, f"{places[place]}: The crowd stands outside it. Keep crowd.edges from 0 to its length."
            yield crowd.density <= self.speed.jam_density, f"{places[place]}: {_TOO_MANY}."
        yield _each(
            (self.head_counts >= 0) & (self.head_counts < np.inf), places, "people must be finite and not negative"
        )
        area = self.sizes[:, 0] * (self.sizes[:, 1] - 2 * self.stairs.boundary_layer * plan.is_stairs)
        yield _each(standing <= self.speed.jam_density * area * (1 + 1e-6), places, _TOO_MANY)
        yield from self._rules_of_doors()
        yield from self._rules_of_safety()
        for law in {law for _, law in plan.delayed}:
            rows = [k for k, (_, own) in enumerate(plan.delayed) if own == law]
            first, second = self.delays[np.array(rows)].T
            holds = (first >= 0) & (first < np.inf) & (True if law == "fixed" else is_proper(law, first, second))
            yield _each(holds, [places[plan.delayed[k][0]] for k in rows], "Its delay is negative or no distribution")
        for name, value in self.extras.items():
            yield (positive if numbers_of(plan, tuple(self.extras))[name].role == "flow" else non_negative)(value, name)
        for name in (f"closures.{name}" for name, _ in self.closures if f"closures.{name}.until" in self.extras):
            yield self.extras[f"{name}.until"] > self.extras[f"{name}.at"], f"{name}: until must be later than at."
        if (at_most := self.delay_terms("at_most", np.inf)) is not None:
            after = self.delay_terms("after", 0.0)
            names = [places[place] for place, _ in plan.delayed]
            yield _each(at_most > (0 if after is None else after), names, "Its delay's at_most must be above its after")
        late = [places[place] for place, _ in plan.delayed]
        yield _each(self.latest_delays() <= limits.DELAY_SECONDS, late, TOO_LONG_A_DELAY)
        for (name, _), inflow in zip(plan.inflows, self.inflows, strict=True):
            yield from ((holds, f"arrivals.{name}: {message}") for holds, message in inflow.rules())
        yield from self._rules_of_escape(standing)

    def _rules_of_doors(self) -> Rules:
        plan, widths = self.plan, self.door_widths
        yield _each(
            widths > 2 * self.doors.boundary_layer,
            plan.door_names,
            "A door's width must be above 0, and above twice doors.boundary_layer",
        )
        place = np.array([way.place for way in plan.ways for door in way.doors if door >= 0], int)
        across, along = self.sizes[place, 1], self.sizes[place, 0] * (place >= len(plan.passages))
        fits = (widths <= across * (1 + 1e-6)) | (widths <= along)
        yield _each(fits, plan.door_names, "The door is wider than its passage or room")

    def _rules_of_escape(self, standing: Any) -> Rules:
        plan, routes = self.plan, self.plan.routes
        trapped = [place for place in range(len(plan.places)) if not routes.way_has_exit(place)]
        occupied = standing[np.array(trapped, int)] > 0
        names = (
            []
            if is_traced(occupied)
            else [plan.places[place] for place, has in zip(trapped, occupied, strict=True) if has]
        )
        yield ~occupied, no_way_out(plan, names) if names else ""
        if stuck := [
            at for (_, at), row in zip(plan.inflows, routes.onward[len(routes.hops) :], strict=True) if not row
        ]:
            raise InputError(no_way_out(plan, stuck))

    def __repr__(self) -> str:
        people = "" if is_traced(self) or np.ndim(self.head_counts) != 1 else f", {self.head_count():.4g} people"
        plan = self.plan
        return f"Building({len(plan.rooms)} rooms, {len(plan.passages)} passages, exits {plan.exits}{people})"


_TOO_MANY = "More people than fit: they would stand above the jam density. Check its size and its people"


def with_more_closures(
    plan: Plan, known: tuple[tuple[str, tuple[str, ...]], ...], extras: dict[str, Any], more: Sequence[Closure]
) -> dict[str, Any]:
    """The fields of a building with `more` closures than the `known` ones."""
    named = [(each.name, each.names) for each in more]
    require_distinct((name for name, _ in (*known, *named)), "closures")
    for name, shut in named:
        with located(f"closure {name!r}"):
            if not shut:
                raise InputError("It must name something to shut.")
            Shut.named(plan, shut)
    times = {f"closures.{each.name}.at": as_float(each.at) for each in more}
    times |= {f"closures.{each.name}.until": as_float(each.until) for each in more if each.until is not None}
    return {"_closures": Fixed(tuple(sorted((*known, *named)))), "extras": extras | times}


def _each(holds: Any, names: Sequence[str], cause: str) -> tuple[Any, str]:
    """A rule for many places at once, whose message names the first that breaks it."""
    broken = isinstance(holds, np.ndarray) and not holds.all()
    return holds, f"{names[int(np.argmin(holds))]}: {cause}." if broken else ""
