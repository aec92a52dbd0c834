"""A floor as a kind of problem. Its other modules need this one, so its methods import them late."""

import copy
import dataclasses
from collections.abc import Iterable, Sequence
from typing import Annotated, Any

import equinox as eqx
import numpy as np
import shapely
from jaxtyping import Array, Float

from hughes_jax import limits
from hughes_jax.core import presets
from hughes_jax.core.checked import Rules, Scalar, as_float, is_traced, non_negative
from hughes_jax.core.closures import Closure
from hughes_jax.core.cost import ConstantCost, CostLaw, InverseSpeed
from hughes_jax.core.crowd import Arrivals
from hughes_jax.core.derivatives import NUDGES, Derivatives, Differentiation
from hughes_jax.core.distributions import IN_SECONDS, PARAMETERS, SEED, TOO_LONG_A_DELAY, is_proper, upper_bound
from hughes_jax.core.doors import Doors
from hughes_jax.core.evidence import Evidence, Weights
from hughes_jax.core.leaves import DATA, Parameter, declared_in, parameter_of
from hughes_jax.core.method import Method
from hughes_jax.core.observations import Observed
from hughes_jax.core.parameters import LAW_TABLES, members
from hughes_jax.core.patterns import require_distinct
from hughes_jax.core.problem import Problem, Use
from hughes_jax.core.routing import Routing
from hughes_jax.core.solution import Evacuation, Run
from hughes_jax.core.speed import SpeedLaw, Weidmann
from hughes_jax.core.views import Request, Section, View
from hughes_jax.core.work import last_arrival, narrow_way, require_hope
from hughes_jax.errors import InputError, listed, warn
from hughes_jax.floor.assembly import assemble
from hughes_jax.floor.layout import SLACK, Layout, split_name
from hughes_jax.floor.mesh import Mesh, default_cells, mesh_of
from hughes_jax.floor.parts import Entrants, Entry, Exit, Group, Obstacle, Opening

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
MANY_CELLS = 10_000
"""From so many on, a solve takes longer than compiling it."""
SLIMMER = -0.1
"""The step in a pillar's radius."""


class Floor(Problem):
    """One storey in two dimensions. Its shapes are fixed; reach its numbers by dotted name.

    Args:
        outline: Where people can walk: WKT or a shapely polygon in metres, with holes.
        exits: Where they are safe.
        crowds: Who stands where at 0 s.
        openings: Inner doors.
        obstacles: Pillars and fixed shapes.
        arrivals: Who comes in later.
        preset: "imo", "sfpe" or "hermes", for whichever laws are not given.
        speed: Metres a second at each density.
        cost: What a metre counts for at each density; by default `InverseSpeed()`.
        doors: What a metre of door passes.
        routing: By default queueing 1, memory 2 s, sight 0.5 m and walls 1.
        cell: The cells' size in metres. By default it suits the narrowest door.
        shut: Exits and openings that nobody may pass.
        closures: The same, from some time on.
    """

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

    def __init__(
        self,
        outline: Any,
        exits: Sequence[Exit] = (),
        crowds: Sequence[Group] = (),
        openings: Sequence[Opening] = (),
        obstacles: Sequence[Obstacle] = (),
        arrivals: Sequence[Entry] = (),
        *,
        preset: str | None = None,
        speed: SpeedLaw | None = None,
        cost: CostLaw | None = None,
        doors: Doors | None = None,
        routing: Routing | None = None,
        cell: float | None = None,
        shut: Sequence[str] = (),
        closures: Sequence[Closure] = (),
    ) -> None:
        laws: dict[str, Any] = {"speed": Weidmann(), "doors": Doors(), "cost": InverseSpeed(), "routing": Routing()}
        laws |= {} if preset is None else presets.preset(preset)
        self.speed, self.doors, self.cost = speed or laws["speed"], doors or laws["doors"], cost or laws["cost"]
        self.routing = (routing or laws["routing"]).with_defaults("floor", memory=2.0, sight=0.5, walls=1.0)
        self.has_memory = is_traced(self.routing) or bool(self.routing.memory)
        entries = sorted(arrivals, key=lambda entry: entry.name)
        layout, numbers = assemble(outline, [*exits, *openings], crowds, obstacles, entries, cell)
        self.layout, self.arrivals = _with_shut(layout, shut), tuple(entry.arrivals for entry in entries)
        self.entrants = self.extra = None
        require_distinct((each.name for each in closures), "closures")
        named = {each.name: [each.shut] if isinstance(each.shut, str) else each.shut for each in closures}
        self.closures = tuple((name, tuple(layout.named(named[name]))) for name in sorted(named))
        self.numbers = numbers | {f"closures.{each.name}.at": as_float(each.at) for each in closures}

    def __check_init__(self) -> None:
        if isinstance(self.cost, ConstantCost):
            warn("With a constant cost, every stream crowds round one corner, and the time grows as the cells shrink.")

    def _with(self, **fields: Any) -> "Floor":
        changed = copy.copy(self)  # `tree_at` cannot change static fields, and `replace` would assemble it anew
        vars(changed).update(fields)
        return changed

    def with_shut(self, *names: str) -> "Floor":
        """The same with some exits or openings shut. A name may hold a `*`."""
        return self._with(layout=_with_shut(self.layout, names))

    def with_entrants(self, places: Float[np.ndarray, "spots 2"], entrants: Entrants, cell: float | None) -> "Floor":
        """The same with people who appear at `places`, and cells of a size."""
        layout = dataclasses.replace(self.layout, spots=shapely.MultiPoint(places), cell=cell)
        return self._with(layout=layout, entrants=entrants if len(places) else None)

    def with_drawn_delays(self, seed: Any = 0) -> "Floor":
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

    def solve(self, method: Any, times: Float[Array, " times"] | None = None, history: bool = False) -> Run:
        from hughes_jax.floor.solve import solve_floor

        if not (self.layout.groups or self.inflows):
            raise InputError("Nobody is on the floor. Add [[crowds]] or [[arrivals]].")
        return solve_floor(self, method, times, history)

    def grain(self, method: Any) -> float:
        return mesh_of(self.layout, method.cells).size

    def with_progress(self, method: Any) -> Any:
        return dataclasses.replace(method, progress=method.cells >= MANY_CELLS)

    def as_built(self, names: Iterable[str]) -> "Floor":
        from hughes_jax.floor.rebuilding import rebuilt

        layout, numbers = rebuilt(self.layout, self.numbers, {each for name in names for each in members(self, name)})
        return self._with(layout=layout, numbers=numbers)

    def solution(self, method: Method, run: Run) -> Evacuation:
        from hughes_jax.floor.solution import FloorSolution

        return FloorSolution(self, method, run.status, run.outflow, run.snapshots, *run.history)

    def differentiation(self, method: Any, resolution: int | None) -> Differentiation:
        """On `simulate`'s cells, and on half as many; or on twice as many, if half would close a gap."""
        grid = self.discretise(method, resolution=resolution)
        if mesh_of(self.layout, grid.refined(0.5).cells).trapped():
            grid = self.discretise(grid.refined(2))
        probed = self._with(extra=np.zeros(len(mesh_of(self.layout, grid.cells).xy), self.dtype)).as_arrays()
        return Differentiation(probed, grid, NUDGES[2:4], order=None, by_place="extra")

    def explain(self, derivatives: Derivatives) -> Any:
        from hughes_jax.floor.explaining import explain

        return explain(self._with(extra=None), derivatives)

    def observe(self, tracks: Any, **options: Any) -> Observed:
        from hughes_jax.floor.observing import observe_floor

        return observe_floor(tracks, self, **options)

    def evidence(self, observation: Any, weights: Weights, runs: Sequence[Any] = ()) -> tuple[Problem, Evidence]:
        from hughes_jax.floor.evidence import evidence_of, sharing_spots

        return sharing_spots(self, [run for run, _ in runs]), evidence_of(self, observation, weights)

    def predicted(self, solution: Any, term: str, where: Array) -> Array:
        from hughes_jax.floor.evidence import PREDICTORS

        return PREDICTORS[term](solution, where) if term in PREDICTORS else super().predicted(solution, term, where)

    def predicted_map(self, solution: Any) -> Array | None:
        return None if solution.snapshots is None else solution.snapshots.person_seconds[-1]

    def usually_fitted(self) -> tuple[str, ...]:
        """People who appear come with their tracks, which show how a stream spreads."""
        of_doors = super().usually_fitted()
        return (*of_doors, "speed.free_speed", "speed.gamma", "cost.", "routing.walls") if self.entrants else of_doors

    @property
    def has_door(self) -> bool:
        return not all(door.is_open for door in self.layout.doors)

    def views(self, result: Any, request: Request) -> View:
        """With no result, the floor as it was understood."""
        from hughes_jax.floor.views import view_of

        return view_of(self, result, request)

    def inputs(self) -> list[Section]:
        from hughes_jax.floor.views import OF_FLOORS

        return [*super().inputs(), Section("Assumptions about floors", OF_FLOORS)]

    def __repr__(self) -> str:
        return f"Floor({self.layout.outline.area:.4g} m², exits {self.exit_names})"


def _with_shut(layout: Layout, names: Sequence[str]) -> Layout:
    return dataclasses.replace(
        layout, shut=tuple(sorted({*layout.shut, *(layout.doors[k].name for k in layout.named(names))}))
    )
