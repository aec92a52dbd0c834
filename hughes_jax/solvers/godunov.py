"""Godunov's finite volumes with an eikonal step. It shares only the model with the particle solvers."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from hughes_jax.model.checked import Scalar
from hughes_jax.model.corridor import Entrance
from hughes_jax.model.scenario import Scenario
from hughes_jax.solvers.autodiff import refuse_derivative
from hughes_jax.solvers.method import Method, Outflow, Run, Status, status_of, stops
from hughes_jax.solvers.snapshots import Snapshots

COURANT = 0.98
RESIDUE = 1e-4
"""A grid never quite empties. The evacuation ends when this share of the people is left."""
Cells = Float[Array, " cells"]


class _State(eqx.Module):
    clock: Scalar
    steps: Int[Array, ""]
    density: Cells
    entered: Scalar
    out: Float[Array, "2"]
    remaining: Scalar
    person_seconds: Scalar
    """The integral of `remaining`, which is the sum of the egress times."""
    level_times: Float[Array, "2 levels"]
    last_flow: Float[Array, "2"]


def _eikonal(scenario: Scenario, density: Cells) -> Cells:
    """The share of each cell from which the left exit is the cheaper."""
    exits = scenario.corridor.exits
    if len(exits) == 1:
        return jnp.full_like(density, 1 - exits[0])
    cost = scenario.cost_per_metre(density)
    to_left = jnp.cumsum(cost)
    return jnp.clip(1 + (to_left[-1] / 2 - to_left) / cost, 0, 1)


class _Grid(eqx.Module):
    """What is fixed during a solve."""

    scenario: Scenario
    edges: Float[Array, " edges"]
    step: Scalar
    peak: Scalar
    levels: Float[Array, " levels"]
    """The counts of people out whose times are recorded."""

    @property
    def cell_area(self) -> Scalar:
        return self.scenario.corridor.width * self.scenario.corridor.length / (self.edges.size - 1)

    def advance(self, state: _State, until: Scalar) -> _State:
        scenario, corridor = self.scenario, self.scenario.corridor
        duration = jnp.minimum(self.step, until - state.clock)
        clock = state.clock + duration

        def moved(density: Cells) -> Cells:
            return scenario.speed.flow(density) * corridor.width * duration

        demand, supply = moved(jnp.minimum(state.density, self.peak)), moved(jnp.maximum(state.density, self.peak))
        doors = [scenario.doors.capacity(end)[None] * duration for end in corridor.ends]
        # The cell that holds the turning point sends each way in proportion, so results are continuous in the data.
        leftward_share = _eikonal(scenario, state.density)
        leftward = leftward_share * jnp.minimum(demand, jnp.concatenate([doors[0], supply[:-1]]))
        rightward = (1 - leftward_share) * jnp.minimum(demand, jnp.concatenate([supply[1:], doors[1]]))
        gained = jnp.pad(leftward[1:], (0, 1)) + jnp.pad(rightward[:-1], (1, 0)) - leftward - rightward

        entered, outside = state.entered, 0.0
        if scenario.arrivals is not None:
            first = 0 if isinstance(corridor.left, Entrance) else -1
            arrived = jnp.interp(clock, scenario.arrivals.times, scenario.arrivals.people, left=0.0)
            entering = jnp.clip(arrived - entered, 0, supply[first])
            gained, entered = gained.at[first].add(entering), entered + entering
            outside = scenario.arrivals.people[-1] - entered

        density = state.density + gained / self.cell_area
        leaving = jnp.stack([leftward[0], rightward[-1]])
        out, remaining = state.out + leaving, jnp.sum(density) * self.cell_area + outside
        short = self.levels[None] - state.out[:, None]
        reached = (short > 0) & (short <= leaving[:, None])
        level_times = jnp.where(reached, state.clock + duration * short / leaving[:, None], state.level_times)
        # The last step ends the evacuation part of the way through.
        needed = jnp.minimum((state.remaining - RESIDUE * scenario.people) / jnp.abs(state.remaining - remaining), 1)
        flowing = leaving > RESIDUE * self.levels[1] * duration / self.step
        last_flow = jnp.where(
            flowing | (needed < 1) & (leaving == jnp.max(leaving)), state.clock + needed * duration, state.last_flow
        )
        person_seconds = state.person_seconds + duration * (state.remaining + remaining) / 2
        return _State(clock, state.steps + 1, density, entered, out, remaining, person_seconds, level_times, last_flow)

    def outflow(self, end: _State) -> Outflow:
        total = jnp.maximum(jnp.sum(end.out), jnp.finfo(end.out.dtype).tiny)
        last, out = end.last_flow[:, None], end.out[:, None]
        times = jnp.where(self.levels[None] <= out, jnp.minimum(end.level_times, last), last)
        counts = jnp.minimum(self.levels[None].at[0, 0].set(0), out) * (self.scenario.people / total)
        return Outflow(times, counts, jnp.max(last), end.person_seconds / total)

    def snapshots(self, times: Float[Array, " times"], states: tuple[Array, Array, Array]) -> Snapshots:
        scenario, (density, entered, out) = self.scenario, states
        beyond_left = out[:, 0]
        if scenario.arrivals is not None and isinstance(scenario.corridor.left, Entrance):
            beyond_left = scenario.arrivals.people[-1] - entered
        labels = beyond_left[:, None] + jnp.cumsum(jnp.pad(density, ((0, 0), (1, 0))), axis=1) * self.cell_area
        share_left = jax.vmap(lambda density: jnp.mean(_eikonal(scenario, density)))(density)
        tracers = jnp.clip(self.levels, self.levels[0], scenario.people - self.levels[0])
        return Snapshots(
            times=times,
            turning_point=self.edges[0] + share_left * scenario.corridor.length,
            positions=jax.vmap(lambda labels: jnp.interp(tracers, labels, self.edges))(labels),
            edges=jnp.broadcast_to(self.edges, labels.shape)[:, None],
            cell_density=density[:, None],
            cell_speed=scenario.speed(density)[:, None],
            labels=labels[:, None],
        )


class Godunov(Method):
    """First-order finite volumes on `cells` equal cells: an independent check on the particles. No gradients."""

    cells: int = eqx.field(static=True, default=1000)
    max_steps: int | None = eqx.field(static=True, default=None)

    @property
    def resolution(self) -> int:
        return self.cells

    def solve(self, scenario: Scenario, times: Float[Array, " times"] | None) -> Run:
        scenario, times = refuse_derivative(
            (scenario, times),
            "Derivatives of Godunov's method scatter widely where people turn round. "
            "Differentiate the smooth mode, method=Smooth().",
        )
        corridor, crowd, speed = scenario.corridor, scenario.crowd, scenario.speed
        shares = jnp.linspace(0, 1, self.cells + 1, dtype=crowd.edges.dtype)
        samples = speed.jam_density * jnp.linspace(0, 1, 1025, dtype=shares.dtype)
        wave_speeds = speed(samples) + samples * speed.slope(samples)
        peak = speed.peak_density()
        one_peak = jnp.all(jnp.sign(peak - samples) * wave_speeds > -1e-3 * speed.free_speed, where=samples != peak)
        grid = _Grid(
            scenario,
            edges=corridor.extent[0] + corridor.length * shares,
            step=COURANT * corridor.length / self.cells / jnp.max(jnp.abs(wave_speeds)),
            peak=peak,
            levels=scenario.people * shares.at[0].set(RESIDUE / self.cells),
        )
        running = jnp.cumsum(jnp.pad(crowd.density * jnp.diff(crowd.edges), (1, 0)))
        density = jnp.maximum(jnp.diff(jnp.interp(grid.edges, crowd.edges, running)), 0) * self.cells / corridor.length
        zero, pair = jnp.zeros_like(peak), jnp.zeros_like(corridor.extent)
        level_times = jnp.zeros_like(shares, shape=(2, shares.size))
        start = _State(zero, jnp.zeros((), int), density, zero, pair, scenario.people, zero, level_times, pair)
        runnable = scenario.is_valid() & one_peak

        def anyone_left(state: _State) -> Bool[Array, ""]:
            return state.remaining > RESIDUE * scenario.people

        def run_until(state: _State, until: Scalar) -> tuple[_State, tuple[Array, Array, Array]]:
            state = jax.lax.while_loop(
                lambda state: runnable & anyone_left(state) & (state.clock < until) & (state.steps < self.step_limit),
                lambda state: grid.advance(state, until),
                state,
            )
            return state, (jnp.where(anyone_left(state), state.density, 0), state.entered, state.out)

        end, history = jax.lax.scan(run_until, start, stops(scenario, times))
        status = status_of(~anyone_left(end), jnp.isfinite(end.remaining + grid.step))
        status = jnp.where(one_peak | (status == Status.NOT_FINITE.value), status, Status.FLOW_HAS_SEVERAL_PEAKS.value)
        snapshots = None if times is None else grid.snapshots(times, jax.tree.map(lambda leaf: leaf[:-1], history))
        return Run(status, grid.outflow(end), snapshots)
