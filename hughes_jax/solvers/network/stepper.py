"""One time step of a whole building."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hughes_jax.model.building import Building
from hughes_jax.model.checked import Scalar
from hughes_jax.model.crowd import Arrivals
from hughes_jax.solvers.autodiff import computed_once
from hughes_jax.solvers.cells import Cells, Flow
from hughes_jax.solvers.marching import Stepper
from hughes_jax.solvers.network.choice import Arcs, Choice, Split
from hughes_jax.solvers.network.delays import waiting
from hughes_jax.solvers.network.ending import Emptying, Ending
from hughes_jax.solvers.network.mesh import Mesh

Inflows = Float[Array, " inflows"]


class State(eqx.Module):
    density: Cells
    clock: Scalar
    entered: Inflows
    through: Arcs
    """The people who have left each way by each end, less those who came in by it."""
    ahead: Float[Array, " costs"]
    """The cost from the end of each arc to safety; empty where nobody has a choice."""
    passing: Float[Array, " ends"]
    """What each end offered just before a group with a fixed delay set off in its way; empty without such groups."""
    remaining: Scalar
    person_seconds: Scalar
    emptying: Emptying


class BuildingStepper(Stepper[State]):
    """Flows are counted in people a step."""

    mesh: Mesh = eqx.field(static=True)
    laws: Building
    flow: Flow
    step: Scalar
    ending: Ending
    choice: Choice | None
    area: Cells
    per_area: Cells
    """One over the area, and 0 in the gaps."""
    carrying: Float[Array, "2 cells"]
    """What a flow of one person per metre and second carries in a step, towards the tail and towards the head."""
    entry_carrying: Arcs
    """The same for those who come in by each end."""
    doors: Arcs
    delayed: Cells
    """The density at the start, where there is a delay."""
    last_starts: Float[Array, " delays"]
    arrivals: Arrivals | None
    """All inflows, stacked."""
    most_arriving: Inflows

    def _waiting(self, clock: Scalar) -> Float[Array, " delays"]:
        return waiting(self.laws, self.last_starts, clock, self.step)

    def waiting_density(self, clock: Scalar) -> Cells:
        """The people who have yet to start, in each cell."""
        return self.delayed * self.mesh.delays.take(self._waiting(clock))

    def _sending(self, state: State, demand: Cells, share: Cells | np.ndarray) -> tuple[Cells, Cells, Arcs, Array]:
        """What each cell sends towards its tail and its head, what each end offers beyond its door, and `passing`."""
        mesh, limit = self.mesh, self.doors
        back, forth = demand * share * self.carrying[0], demand * (1 - share) * self.carrying[1]
        at_ends = jnp.where(np.arange(limit.size) % 2 == 1, mesh.ends.take(forth), mesh.ends.take(back))
        if not mesh.plan.delayed:
            return back, forth, _at_most(at_ends, limit), state.passing
        # Those who wait take up room, and the rest walk at the speed of the whole density.
        is_occupied = state.density > 1e-12 * self.flow.peak
        delayed = self.delayed / jnp.where(is_occupied, state.density, jnp.inf)
        waits, is_fixed = self._waiting(state.clock), np.array([law == "fixed" for _, law in mesh.plan.delayed])
        if is_fixed.any():  # while such a group speeds up, all of it moves, so none stays behind in its first cell
            delayed = jnp.where(np.append(is_fixed, False)[mesh.delays.index] & (delayed > 1), 1, delayed)
        moving = computed_once(1 - delayed * mesh.delays.take(waits))
        offered, passing = _at_most(at_ends * mesh.ends.take(moving), limit), state.passing
        if is_fixed.any():
            # Its first few would fill the door at once, so the flow there is blended from the passers-by to all.
            held = mesh.end_delays.take(jnp.where(is_fixed, waits, 0))
            passing = jnp.where(held < 1, passing, offered)
            offered = _at_most(held * passing + (1 - held) * _at_most(at_ends, limit), offered)
        return back * moving, forth * moving, offered, passing

    def _directions(self, state: State) -> tuple[Cells | np.ndarray, Split | np.ndarray, Array]:
        if self.choice is not None:
            return self.choice.decide(self.laws, state.density, state.ahead)
        mesh, dtype = self.mesh, state.density.dtype
        return mesh.leads_out[::2][mesh.way].astype(dtype), (mesh.onward.index >= 0).astype(dtype), state.ahead

    def _outside(self, state: State) -> tuple[Inflows, Scalar | float]:
        """Who is ready to come in by each inflow, and how many have yet to come in all."""
        if self.arrivals is None:
            return state.entered, 0.0
        arrived = jax.vmap(Arrivals.by, (0, None))(self.arrivals, state.clock + self.step)
        return jnp.minimum(arrived - state.entered, self.most_arriving), jnp.sum(self.arrivals.people[:, -1])

    def _junctions(self, offered: Float[Array, " rows"], split: Split | np.ndarray, room: Arcs) -> tuple[Array, Arcs]:
        """What each arc and inflow sends on, and what comes in by each end. Merging flows share by their demands."""
        mesh, wanted = self.mesh, offered[None] * split
        asked, room = mesh.onward.sum(wanted), mesh.reverse.take(room)
        is_full = asked > room + 1e-10 * self.ending.level
        accepted = jnp.where(is_full, room / jnp.where(is_full, asked, 1), 1)
        return jnp.sum(wanted * mesh.onward.take(accepted), axis=0), mesh.reverse.take(asked * accepted)

    def advance(self, state: State) -> State:
        mesh, arcs = self.mesh, self.doors.size
        demand, supply = self.flow.demand_and_supply(state.density)
        share, split, ahead = self._directions(state)
        back, forth, offered, passing = self._sending(state, demand, share)
        room = supply * (1 / self.flow.capacity)
        flux = jnp.pad(jnp.where(mesh.is_inner, forth[:-1] * room[1:] - back[1:] * room[:-1], 0), 1)

        is_head, share_at_ends = np.arange(arcs) % 2 == 1, mesh.ends.take(jnp.asarray(share))
        # An end's cell has room for newcomers only as far as its people walk away from that end.
        inward = jnp.where(is_head, share_at_ends, 1 - share_at_ends)
        entry_room = _at_most(mesh.ends.take(supply) * inward * self.entry_carrying, self.doors)
        ready, in_all = self._outside(state)
        sent, received = self._junctions(jnp.concatenate([offered, ready]), split, entry_room)
        leaving = jnp.where(mesh.exits.index >= 0, offered, sent[:arcs])

        density = state.density + (flux[:-1] - flux[1:] + mesh.ends.sum(received - leaving)) * self.per_area
        entered = state.entered + sent[arcs:]
        outside = in_all - jnp.sum(entered)
        if self.arrivals is not None:  # rounding must not leave a trace of a person outside for ever
            outside = jnp.where(outside > 30 * jnp.finfo(outside.dtype).eps * in_all, outside, 0)
        remaining = jnp.sum(density * self.area) + outside
        return State(
            density,
            state.clock + self.step,
            entered,
            state.through + leaving - received,
            ahead,
            passing,
            remaining,
            state.person_seconds + self.step * (state.remaining + remaining) / 2,
            self.ending.advance(state.emptying, remaining, state.remaining - remaining, self.step),
        )

    def is_running(self, state: State) -> Bool[Array, ""]:
        return self.ending.is_running(state.emptying)


def _at_most(flow: Arcs, limit: Arcs) -> Arcs:
    return jnp.where(flow > limit, limit, flow)
