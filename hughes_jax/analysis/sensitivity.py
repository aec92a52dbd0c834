"""How a result depends on where people stand and on every parameter, with an error estimate for each figure."""

import dataclasses
from typing import Any, overload

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from hughes_jax.analysis.building_sensitivity import BuildingSensitivity, building_sensitivity, grid_for
from hughes_jax.analysis.passes import NUDGES, TIE, UNSURE, Estimates, by_grid, by_particles, nudged
from hughes_jax.analysis.quantities import QUANTITIES as QUANTITIES
from hughes_jax.analysis.quantities import Quantity
from hughes_jax.analysis.route_choice import route_choice_notes, short_reach_notes
from hughes_jax.errors import InputError, SolveError, warn
from hughes_jax.model.building import Building
from hughes_jax.model.crowd import Crowd
from hughes_jax.model.parameters import DOOR_WIDTHS, entries, law_values, named_values
from hughes_jax.model.scenario import Scenario
from hughes_jax.solvers.balance import initial_turning_point
from hughes_jax.solvers.cells import Flow
from hughes_jax.solvers.compiling import run_compiled
from hughes_jax.solvers.grid import Grid
from hughes_jax.solvers.method import Method
from hughes_jax.solvers.smooth import Smooth

DEFAULT_PARTICLES = 4000
DEFAULT_CELLS = 2000
PROFILE_BINS = 100
THIN = 0.05
"""A crowd is thin if its speed changes by less than this share of the change in its density."""
NEAR_EDGE = 0.01


@dataclasses.dataclass(frozen=True)
class Sensitivity:
    """Derivatives of the quantity `of`. Each `*_error` estimates the distance to the continuum model's value.

    An empty block has no derivative: its entries are NaN, since one person there can change a time by any amount.
    """

    scenario: Scenario
    of: str
    unit: str
    value: float
    value_error: float
    profile_edges: Float[np.ndarray, " edges"]
    profile: Float[np.ndarray, " bins"]
    """The change for each extra person standing in each bin."""
    profile_error: Float[np.ndarray, " bins"]
    density: Float[np.ndarray, " blocks"]
    """The derivative by the density of each block of the crowd: the profile summed over its area."""
    density_error: Float[np.ndarray, " blocks"]
    parameters: dict[str, float]
    parameter_errors: dict[str, float]
    elasticities: dict[str, float]
    """The change in per cent for one per cent more of each parameter."""
    elasticity_errors: dict[str, float]
    warnings: list[str]
    method: str = "smooth"
    resolution: int = DEFAULT_PARTICLES
    """The most particles or cells that were used."""
    why_method: str = "as asked"
    unsure: bool = False
    """Whether a warning says that the derivatives are unreliable, or that the model has none here."""


def _refined(scenario: Scenario) -> tuple[Scenario, np.ndarray]:
    """The same crowd in narrow bins, and the block that each belongs to."""
    edges, density = np.asarray(scenario.crowd.edges), np.asarray(scenario.crowd.density)
    bins = np.maximum(np.round(PROFILE_BINS * np.diff(edges) / np.ptp(edges)), 1).astype(int)
    fine = np.concatenate(
        [*(np.linspace(a, b, n, endpoint=False) for a, b, n in zip(edges, edges[1:], bins, strict=False)), edges[-1:]]
    )
    block, spare = np.repeat(np.arange(density.size), bins), (0, -bins.sum() % 128)
    # Bins of no length round the number up, so that other crowds find this program in the compilation cache.
    crowd = Crowd(np.pad(fine, spare, "edge").astype(edges.dtype), np.pad(density[block], spare))
    return eqx.tree_at(lambda s: s.crowd, scenario, crowd), block


def _parameters(scenario: Scenario) -> dict[str, float]:
    """The law parameters and door widths of a scenario or its gradient, entry by entry."""
    values = law_values(scenario) | {name: v for name, v in named_values(scenario).items() if name in DOOR_WIDTHS}
    return entries(values)


def _survey(_: None, scenario: Scenario) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Whether the crowd is thin, whether the flow has one peak, and the first turning point."""
    speed, densest = scenario.speed, scenario.crowd.density.max()
    is_thin = -densest * speed.slope(densest) < THIN * speed.free_speed
    return is_thin, Flow.of(speed).fastest_wave()[1], initial_turning_point(scenario)


def _chosen(
    scenario: Scenario, method: Method | str | None, particles: int | None, is_thin: bool, one_peak: bool
) -> tuple[Smooth | Grid, str]:
    """The method, and why."""
    if isinstance(method, Smooth | Grid):
        if particles is not None:
            raise InputError("particles would be ignored, as the method has its own number. Remove it.")
        return dataclasses.replace(method, forward_only=False), "as asked"
    if method not in (None, "smooth", "grid"):
        raise InputError(f'Only the methods "smooth" and "grid" have derivatives, not {method!r}.')
    if method == "grid":
        return Grid(DEFAULT_CELLS if particles is None else particles), "as asked"
    if method == "smooth" or particles is not None:
        return Smooth(DEFAULT_PARTICLES if particles is None else particles), "as asked"
    if not one_peak:
        return Smooth(DEFAULT_PARTICLES), "because a grid needs a flow with one peak"
    if is_thin and not scenario.corridor.has_door and scenario.arrivals is None:
        return Smooth(DEFAULT_PARTICLES // 2), "because a grid would blur the end of so thin a crowd"
    return Grid(DEFAULT_CELLS), "the more accurate where people queue or turn round"


def _estimates(
    scenario: Scenario, method: Smooth | Grid, quantity: Quantity, refine: bool
) -> tuple[Estimates, np.ndarray, np.ndarray]:
    """The value and its derivatives by bin, by block and by parameter; the bins' edges; and each bin's block."""
    binned, block = _refined(scenario)

    def flatten(tree: Scenario) -> np.ndarray:
        by_bin = np.asarray(tree.crowd.density)[: block.size]
        return np.concatenate([by_bin, np.bincount(block, by_bin), list(_parameters(tree).values())])

    if isinstance(method, Smooth):
        found = by_particles(binned, block, method, quantity, flatten)
    else:
        two_exits = len(scenario.corridor.exits) == 2
        crowds = [nudged(binned, block, nudge) for nudge in NUDGES[:4]] if two_exits else [binned]
        inputs = np.concatenate(
            [np.zeros(1 + block.size), np.asarray(scenario.crowd.density), list(_parameters(scenario).values())]
        )
        found = by_grid(crowds, method, quantity, flatten, inputs, slice(1 + block.size, None), refine=refine)
    if not np.isfinite(found.figures).all():
        raise SolveError("A derivative is not finite. Check that the laws have finite slopes at every density.")
    return found, np.asarray(binned.crowd.edges, float)[: block.size + 1], block


def _kinks(scenario: Scenario, of: str, exit_times: np.ndarray, point: float) -> list[str]:
    """Where the model itself has no derivative."""
    if len(scenario.corridor.exits) == 1:
        return []
    notes = []
    if of == "evacuation_time" and np.ptp(exit_times) < TIE * exit_times.max():
        notes.append(
            "The two exits tie: they empty at the same time. The evacuation time has a kink here, so a change that "
            "favours one side has no derivative. Try --of mean_egress_time."
        )
    edges, density = np.asarray(scenario.crowd.edges), np.pad(np.asarray(scenario.crowd.density), 1)
    steps = np.abs(np.diff(density)) > 0.25 * np.maximum(density[1:], density[:-1])
    if np.any(steps & (np.abs(edges - point) < NEAR_EDGE * np.ptp(np.asarray(scenario.corridor.extent)))):
        notes.append(
            f"The turning point starts at {point:.3g} m, on or next to the edge of a group. The derivatives jump as "
            "it crosses that edge, so they hold for very small changes only, if at all."
        )
    return notes


def _unreliable(result: Sensitivity, found: Estimates, ragged: bool) -> list[str]:
    """Judged are the derivatives by the crowd, the cost and the doors together, each times its input."""
    inputs = entries({"crowd.density": result.scenario.crowd.density}) | _parameters(result.scenario)
    first = found.figures.size - len(inputs)
    judged = [k for k, name in enumerate(inputs) if name.startswith(("crowd.", "cost.", *DOOR_WIDTHS))]
    doubt = found.doubt(np.eye(found.figures.size)[first:][judged] * np.array(list(inputs.values()))[judged, None])
    more = "--particles" if result.method == "smooth" else "--method grid --particles"
    cause = "They" + (
        " follow the choice of exit, which does not settle."
        if ragged
        else f" converge slowly where people turn round beside a jam. Try {more} {2 * result.resolution}."
    )
    note = f"The derivatives are unreliable: their estimated error is {doubt:.0%} of the whole gradient."
    return [f"{note} {cause}"] if doubt > UNSURE else []


def _assembled(
    scenario: Scenario, quantity: Quantity, found: Estimates, edges: np.ndarray, block: np.ndarray, why: str
) -> Sensitivity:
    cuts, inputs = np.cumsum([1, block.size, block[-1] + 1]), _parameters(scenario)
    (value,), by_bin, by_block, by_name = np.split(found.figures, cuts)
    (value_error,), bin_error, block_error, name_error = np.split(found.errors, cuts)
    areas = np.diff(edges) * float(scenario.corridor.width)
    occupied = np.where((np.asarray(scenario.crowd.density) > 0) & (np.bincount(block, areas) > 0), 1, np.nan)
    per_person = occupied[block] / np.where(areas > 0, areas, np.nan)
    relative = np.array(list(inputs.values())) / (value or np.nan)

    def by_names(values: np.ndarray) -> dict[str, float]:
        return dict(zip(inputs, (values + 0.0).tolist(), strict=True))

    return Sensitivity(
        scenario=scenario,
        of=quantity.name,
        unit=quantity.unit,
        value=float(value),
        value_error=float(value_error),
        profile_edges=edges,
        profile=by_bin * per_person,
        profile_error=bin_error * per_person,
        density=by_block * occupied,
        density_error=block_error * occupied,
        parameters=by_names(by_name),
        parameter_errors=by_names(name_error),
        elasticities=by_names(by_name * relative),
        elasticity_errors=by_names(np.abs(name_error * relative)),
        warnings=[],
        method="smooth" if isinstance(found.method, Smooth) else "grid",
        resolution=found.method.resolution,
        why_method=why,
    )


@overload
def sensitivity(scenario: Scenario, **options: Any) -> Sensitivity: ...
@overload
def sensitivity(scenario: Building, **options: Any) -> BuildingSensitivity: ...
def sensitivity(  # pyright: ignore[reportInconsistentOverload]
    scenario: Scenario | Building,
    *,
    of: str = "evacuation_time",
    quantile: float | None = None,
    particles: int | None = None,
    method: Method | str | None = None,
) -> Sensitivity | BuildingSensitivity:
    """Differentiate `of` by the crowd, the laws and the door widths, or by every number of a building.

    See `QUANTITIES` for the choices.

    `quantile`, 0.9 by default, is the share of people for "egress_quantile". `method` is "grid" or "smooth", by default
    whichever suits the case; `particles` alone asks for the smooth one. One reverse pass gives every derivative; a few
    more, of slightly changed crowds and at another resolution, refine them and estimate their errors.
    """
    quantity, scenario = Quantity(of, quantile), scenario.as_arrays()
    quantity.check(scenario)
    scenario.validate()
    if scenario.head_count() == 0:
        raise InputError("The place is empty, so there is nothing to differentiate. Put some people in it.")
    if isinstance(scenario, Building):
        return building_sensitivity(scenario, quantity, grid_for(scenario, method, particles))
    is_thin, one_peak, point = run_compiled(_survey, None, scenario)
    solver, why = _chosen(scenario, method, particles, is_thin, one_peak)
    ragged, notes = route_choice_notes(scenario)
    may_refine = particles is None and not isinstance(method, Method) and not ragged
    found, edges, block = _estimates(scenario, solver, quantity, may_refine)
    result = _assembled(scenario, quantity, found, edges, block, why)
    doubts = _kinks(scenario, of, found.exit_times, float(point)) + _unreliable(result, found, ragged)
    notes += doubts
    if of == "evacuation_time" and not ragged:
        notes += short_reach_notes(scenario, result.parameters)
    if scenario.corridor.extent.dtype != np.float64:
        notes.append("The errors do not cover the rounding of float32. Switch on jax_enable_x64 for this resolution.")
    warn(*notes)
    return dataclasses.replace(result, warnings=notes, unsure=bool(doubts or ragged))
