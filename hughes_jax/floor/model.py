"""A floor as a kind of problem."""

import dataclasses
import functools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from hughes_jax.core import presets
from hughes_jax.core.closures import Closure
from hughes_jax.core.cost import CostLaw, InverseSpeed
from hughes_jax.core.doors import Doors, Stairs
from hughes_jax.core.hazards import Alarm, Hazard, Watch
from hughes_jax.core.method import Method
from hughes_jax.core.parameters import members
from hughes_jax.core.patterns import require_distinct
from hughes_jax.core.preset_tables import PRESETS, WALL_LAYERS
from hughes_jax.core.routing import Routing
from hughes_jax.core.solution import Evacuation, Run
from hughes_jax.core.speed import SpeedLaw, Weidmann
from hughes_jax.display.findings import hazards_sections
from hughes_jax.display.views import Request, Section, View
from hughes_jax.errors import listed, warn
from hughes_jax.floor.assembly import Parts, assemble
from hughes_jax.floor.data import FloorData, shut_in
from hughes_jax.floor.explaining import explain
from hughes_jax.floor.hazards import threat_of
from hughes_jax.floor.least_time import cut_of
from hughes_jax.floor.loss import PREDICTORS, evidence_of, sharing_spots
from hughes_jax.floor.losses import losses_of, main_losses, trapped_without
from hughes_jax.floor.mesh import mesh_of
from hughes_jax.floor.meshed import OnMesh, Padded, alike, for_any_program, meshed
from hughes_jax.floor.mistakes import likely_mistakes
from hughes_jax.floor.parts import Entry, Exit, Group, Level, Obstacle, Opening, RoomName, Stairway, Zone
from hughes_jax.floor.rebuilding import rebuilt
from hughes_jax.floor.solution import FloorSolution, without_padding
from hughes_jax.floor.views import OF_FLOORS, on_avoiding, view_of
from hughes_jax.floor.whole_stairs import whole_stairs
from hughes_jax.numerics.cuts import Cut
from hughes_jax.numerics.losses import Case, Loss
from hughes_jax.observed.loss import Evidence, Weights
from hughes_jax.observed.observations import Observed
from hughes_jax.problem import Problem
from hughes_jax.ranking.derivatives import NUDGES, Convergence, Derivatives, Differentiation
from hughes_jax.tracing.checked import Fixed, as_float, is_traced

DOORS_UP_TO = 3.0
MANY_CELLS, MUCH_WORK = 60_000, 3e7
"""From so many cells, or cells times steps, a solve takes longer than compiling it."""


class Floor(FloorData):
    """One storey in two dimensions, or several joined by stairways. Its shapes are fixed; its numbers are named.

    Args:
        outline: Where people can walk: WKT or a shapely polygon in metres, with holes.
        exits: Where they are safe.
        crowds: Who stands where at 0 s.
        openings: Inner doors that are to have a name, a width or a flow. The others are found.
        obstacles: Pillars and fixed shapes.
        arrivals: Who comes in later.
        preset: "imo", "sfpe" or "hermes", for whichever laws are not given.
        speed: Metres a second at each density.
        cost: What a metre counts for at each density; by default `InverseSpeed()`.
        doors: What a metre of door passes.
        routing: By default queueing 1, memory 2 s, sight 0.5 m, walls 1 and counterflow 1.
        cell: The cells' size in metres. By default it suits the narrowest door.
        shut: Exits, openings and stairways that nobody may pass.
        closures: The same, from some time on.
        rooms: Names for the rooms that are found.
        zones: Where people walk more slowly.
        doors_up_to: The widest neck, in metres, that is taken for a door. At 0 only `openings` are doors.
        boundary_layer: The metres that go unused along each wall: 0.2 under "sfpe", and otherwise none.
        levels: In place of one `outline`.
        stairways: What joins them.
        stairs: The factors on the speed up and down, and their boundary layer; by default the preset's, or IMO's.
        hazards: What becomes untenable, and when.
        alarm: The time before every crowd's own delay.
    """

    def __init__(
        self,
        outline: Any = None,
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
        rooms: Sequence[RoomName] = (),
        zones: Sequence[Zone] = (),
        doors_up_to: float = DOORS_UP_TO,
        boundary_layer: Any = None,
        levels: Sequence[Level] = (),
        stairways: Sequence[Stairway] = (),
        stairs: Stairs | None = None,
        hazards: Sequence[Hazard] = (),
        alarm: Alarm | None = None,
    ) -> None:
        laws: dict[str, Any] = {"speed": Weidmann(), "doors": Doors(), "cost": InverseSpeed(), "routing": Routing()}
        laws |= {} if preset is None else presets.preset(preset)
        self.speed, self.doors, self.cost = speed or laws["speed"], doors or laws["doors"], cost or laws["cost"]
        entries, closures = sorted(arrivals, key=lambda e: e.name), sorted(closures, key=lambda c: c.name)
        crowds = [dataclasses.replace(own, delay=0.0) if alarm and own.delay is None else own for own in crowds]
        parts = Parts([*exits, *openings], crowds, obstacles, entries, rooms, zones, stairways)
        layout, fields = assemble(outline, levels, parts, cell, doors_up_to)
        self.routing = (routing or laws["routing"]).with_defaults(
            "floor", memory=2.0, sight=0.5, walls=1.0, counterflow=1.0 if any(fields["habits"]) else None
        )
        self._had_memory = Fixed(is_traced(self.routing.memory) or bool(self.routing.memory))
        self.stairs = (stairs or Stairs(**PRESETS.get(preset or "", {}).get("stairs", {}))) if stairways else None
        self._layout, self.arrivals = Fixed(shut_in(layout, shut)), tuple(entry.arrivals for entry in entries)
        self.entrants = self.extra = self.seed = None
        self.alarm, self.watch = alarm, Watch.of(hazards, functools.partial(threat_of, layout)) if hazards else None
        self._may_avoid = Fixed(any(is_traced(each.avoid) or bool(each.avoid) for each in hazards))
        self.arrival_factors = as_float(np.ones(len(entries)))
        self.doors_up_to = float(doors_up_to)
        require_distinct((each.name for each in closures), "closures")
        self.closures = tuple((each.name, tuple(layout.named(each.names))) for each in closures)
        self.closing_times = as_float([each.at for each in closures])
        self.opening_times = tuple(None if each.until is None else as_float(each.until) for each in closures)
        layer = WALL_LAYERS.get(preset or "") if boundary_layer is None else boundary_layer
        self.boundary_layer = None if layer is None else as_float(layer)
        for name, value in fields.items():
            setattr(self, name, value)

    def __check_init__(self) -> None:
        self.validate()  # Equinox runs a subclass's check first
        warn(*self.slips())

    def slips(self) -> list[str]:
        return likely_mistakes(self)

    def doubts(self, solved: Any) -> list[str]:
        return [*super().doubts(solved), *on_avoiding(self, solved)]

    def solve(self, method: Any, times: Float[Array, " times"] | None = None, history: bool = False) -> Run:
        own = meshed(self, method.cells)
        if isinstance(method, OnMesh):
            own = method.applied_to(own)
        return own.solve(method, times, history)

    def for_program(self, method: Any) -> tuple[Problem, Method]:
        own = for_any_program(self, method.cells, getattr(method, "counts", None))
        return own, dataclasses.replace(method, cells=own.cells)

    def sharing(self, shuts: Sequence[Sequence[str]], grid: Any) -> list[Method]:
        return [*OnMesh.alike([(self.with_shut(*names), grid) for names in shuts], grid)]

    def method_for_all(self, cases: Sequence[Any], grid: Any) -> Method:
        return Padded.for_all(cases, grid)

    def whole_widths(self) -> dict[str, str]:
        return {f"the stair {name}": f"stairways.{name}.width" for name in whole_stairs(self.layout)}

    @property
    def delay_laws(self) -> dict[str, str]:
        return {f"crowds.{name}": law for name, _, law in self.layout.groups if law}

    @property
    def part_words(self) -> dict[str, str]:
        doors = self.layout.crossings
        shut = {name: dict.fromkeys(doors[k].name for k in own) for name, own in self.closures}
        words, sheet = {f"closures.{name}": f"shuts {listed(own, 40)}" for name, own in shut.items()}, self.layout.sheet
        for flight in self.layout.flights:
            top, bottom = (sheet.names[sheet.levels_of(end.shape)[0]] for end in (flight.top, flight.bottom))
            ends = f" from {top} down to {bottom}" * (top != bottom)
            words[f"stairways.{flight.name}"] = f"{flight.length:.3g} m long{ends}"
        return words

    @property
    def part_names(self) -> tuple[str, ...]:
        return tuple(own[0] for own in (*self.layout.groups, *self.layout.entries))

    def trapped_without(self, names: Sequence[str]) -> dict[str, float]:
        return trapped_without(self.on_host(), names)

    def main_losses(self) -> list[Case]:
        return main_losses(self.on_host())

    @classmethod
    def padded_alike(cls, problems: Sequence[Any]) -> Sequence[Problem]:
        return alike(problems)

    def grain(self, method: Any) -> float:
        return mesh_of(self.layout, method.cells).size

    def with_progress(self, method: Any) -> Any:
        """A program that reports its progress cannot be stored, so only a long solve does."""
        steps = cut_of(self.on_host()).time * float(self.speed.free_speed) / mesh_of(self.layout, method.cells).size
        return dataclasses.replace(method, progress=method.cells >= MANY_CELLS or steps * method.cells >= MUCH_WORK)

    def as_built(self, names: Iterable[str]) -> "Floor":
        layout, shifts = rebuilt(self.on_host(), {each for name in names for each in members(self, name)})
        return self.with_parts(_layout=Fixed(layout), door_shifts=as_float(shifts))

    def solution(self, method: Any, run: Run) -> Evacuation:
        run = without_padding(run, len(mesh_of(self.layout, method.cells).xy), len(self.layout.crossings))
        return FloorSolution(self, method, run.status, run.outflow, run.snapshots, *run.history)

    def differentiation(self, method: Any, resolution: int | None) -> Differentiation:
        """On `simulate`'s cells, and on half as many; or on twice as many, if half would close a gap."""
        grid = self.discretise(method, resolution=resolution)
        if mesh_of(self.layout, grid.refined(0.5).cells).trapped():
            grid = self.discretise(grid.refined(2))
        probed = self.with_parts(extra=np.zeros(len(mesh_of(self.layout, grid.cells).xy), self.dtype)).as_arrays()
        pair = OnMesh.alike([(self, grid), (self, grid.refined(0.5))], grid)
        return Differentiation(
            probed, grid, NUDGES[2:4], Convergence.UNKNOWN, pair=(pair[0], pair[1]), is_large=True, by_place="extra"
        )

    def explain(self, derivatives: Derivatives) -> Any:
        return explain(self.with_parts(extra=None), derivatives)

    def observe(self, tracks: Any, **options: Any) -> Observed:
        from hughes_jax.floor.observing import observe_floor  # pandas is slow to import

        return observe_floor(tracks, self, **options)

    def evidence(self, observation: Any, weights: Weights, runs: Sequence[Any] = ()) -> tuple[Problem, Evidence]:
        return sharing_spots(self, [run for run, _ in runs]), evidence_of(self, observation, weights)

    def predicted(self, solution: Any, term: str, where: Array) -> Array:
        return PREDICTORS[term](solution, where) if term in PREDICTORS else super().predicted(solution, term, where)

    def predicted_map(self, solution: Any) -> Array | None:
        return None if solution.snapshots is None else solution.snapshots.person_seconds[-1]

    def usually_fitted(self) -> tuple[str, ...]:
        """People who appear come with their tracks, which show how a stream spreads."""
        of_doors = (*super().usually_fitted(), *(["stairs.down"] if self.stairs else []))
        if self.entrants and len(self.entrants.exits_taken) > 1:
            of_doors += ("routing.counterflow",)
        return (*of_doors, "speed.free_speed", "speed.gamma", "cost.", "routing.walls") if self.entrants else of_doors

    @property
    def has_door(self) -> bool:
        return not all(door.is_open for door in self.layout.doors)

    def narrowest_cut(self) -> Cut:
        """Users call `narrowest_cut`."""
        return cut_of(self)

    def losses(self, at: float, method: Any) -> list[Loss]:
        """Users call `losses`."""
        return losses_of(self, at, method)

    def views(self, result: Any, request: Request) -> View:
        """With no result, the floor as it was understood."""
        return view_of(self, result, request)

    def inputs(self) -> list[Section]:
        return [*super().inputs(), *hazards_sections(self), Section("Assumptions about floors", OF_FLOORS)]

    def __repr__(self) -> str:
        levels = f" on {len(self.layout.sheet.names)} levels" * self.layout.sheet.has_levels
        return f"Floor({self.layout.outline.area:.4g} m²{levels}, exits {self.exit_names})"
