"""`simulate`, and the `Solution` that it returns whatever the method."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from hughes_jax.errors import InputError
from hughes_jax.model.checked import Scalar, is_traced, on_device
from hughes_jax.model.scenario import Scenario
from hughes_jax.solvers.compiling import compiled, is_storing
from hughes_jax.solvers.method import Method, Outflow, Status, Turns
from hughes_jax.solvers.smooth import Smooth
from hughes_jax.solvers.snapshots import Snapshots


class Solution(eqx.Module):
    """One evacuation. Times are in seconds from the start, places in metres, densities in people per m².

    If the solve did not finish, `status` says why, and every figure and every gradient is NaN. The methods are written
    for one scenario: call them inside `vmap`.
    """

    scenario: Scenario
    method: Method
    status: Int[Array, ""]
    outflow: Outflow
    snapshots: Snapshots | None
    """The state at the `times` that were passed to `simulate`."""
    turns: Turns | None
    """Who turned round and when; only the exact mode knows."""

    @property
    def finished(self) -> Bool[Array, "..."]:
        """Whether the corridor emptied."""
        return self.status == Status.FINISHED.value

    @property
    def evacuation_time(self) -> Float[Array, "..."]:
        """When the last person leaves."""
        return self.outflow.evacuation_time

    @property
    def mean_egress_time(self) -> Float[Array, "..."]:
        """The mean of the times at which people leave."""
        return self.outflow.mean_egress_time

    @property
    def out_left(self) -> Float[Array, "..."]:
        """How many leave by the left end."""
        return self.outflow.counts[..., 0, -1]

    @property
    def out_right(self) -> Float[Array, "..."]:
        """How many leave by the right end."""
        return self.outflow.counts[..., 1, -1]

    @property
    def mean_transit_time(self) -> Scalar:
        """The mean time from arriving to leaving, waiting outside included. Who is inside at 0 s arrives then."""
        arrivals, people = self.scenario.arrivals, self.scenario.people
        if arrivals is None:
            return self.mean_egress_time
        return self.mean_egress_time - arrivals.time_sum() / (people + (people == 0))

    def people_out(self, t: Any) -> Float[Array, "2 ..."]:
        """How many have left by the left end and by the right end, by time(s) `t`."""
        t = self._floats(t)
        counts = jax.vmap(jnp.interp, (None, 0, 0))(t, self.outflow.times, self.outflow.counts)
        return counts + 0 * self.evacuation_time

    def egress_quantile(self, share: Any) -> Float[Array, "..."]:
        """When `share` of the people, from 0 to 1, have left."""
        if not is_traced(share) and not np.all((np.asarray(share) >= 0) & (np.asarray(share) <= 1)):
            raise InputError(f"A quantile is a share of the people from 0 to 1, not {share}.")
        share = self._floats(share)
        times = jnp.sort(self.outflow.times[jnp.array(self.scenario.corridor.exits)].ravel())
        out = self.people_out(times).sum(axis=0)
        return jnp.where(share >= 1, self.evacuation_time, jnp.interp(share * out[-1], out, times))

    def egress_times(self, people: int | None = None) -> Float[Array, " people"]:
        """When the first person leaves, the second, and so on. Under `jit`, say how many `people` there are."""
        people = round(self.scenario.head_count()) if people is None else people
        return self.egress_quantile((np.arange(people) + 0.5) / max(people, 1))

    def at(self, t: Any) -> Snapshots:
        """The state at times `t`. This solves again, so ask for all the times at once."""
        snapshots = simulate(self.scenario, method=self.method, times=jnp.ravel(self._floats(t))).snapshots
        assert snapshots is not None
        return snapshots

    def density(self, t: Any, x: Any) -> Float[Array, "..."]:
        """The density at every pair of a time in `t` and a place in `x`; 0 outside the corridor."""
        t, x = self._floats(t), self._floats(x)
        (left, right), points = self.scenario.corridor.extent, x.ravel()
        density = self.at(t).density(points) * jnp.where((points >= left) & (points <= right), 1, 0)[None]
        return density.reshape(t.shape + x.shape)

    def positions(self, t: Any) -> Float[Array, "... particles"]:
        """Where the particles are at time(s) `t`. One at or beyond an exit has left."""
        return self.at(t).positions.reshape((*self._floats(t).shape, -1))

    def turning_point(self, t: Any) -> Float[Array, "..."]:
        """Where both exits cost the same at time(s) `t`. With one exit, the other end."""
        return self.at(t).turning_point.reshape(self._floats(t).shape)

    def require_finished(self) -> "Solution":
        """Return the solution, or raise `SolveError` with the cause. Not for use under `jit`."""
        Status(int(np.max(np.asarray(self.status)))).require_finished()
        return self

    def _floats(self, values: Any) -> Float[Array, "..."]:
        return jnp.asarray(values, self.evacuation_time.dtype)

    def __repr__(self) -> str:
        if is_traced(self) or not isinstance(self.status, jax.Array) or self.status.ndim:
            return f"Solution({self.method}, traced or batched)"
        if not self.finished:
            return f"Solution(not finished: {Status(int(self.status)).advice})"
        return (
            f"Solution(evacuation_time={self.evacuation_time:.4g} s, mean_egress_time={self.mean_egress_time:.4g} s, "
            f"out_left={self.out_left:.4g}, out_right={self.out_right:.4g})"
        )


def simulate(scenario: Scenario, *, method: Method | None = None, times: Any = None) -> Solution:
    """Evacuate `scenario` by `method`: `Smooth()`, the default, `Exact()`, `Grid()` or `Godunov()`.

    With `times`, in seconds, the solution also holds `snapshots` of the corridor. Bad values raise `InputError`; under
    `jit`, `grad` or `vmap` they cannot, and set the status instead.
    """
    method = Smooth() if method is None else method
    if not isinstance(scenario, Scenario):
        raise InputError(f"simulate takes a Scenario, not a {type(scenario).__name__}.")
    if not isinstance(method, Method):
        raise InputError(f"method must be Smooth(), Exact(), Grid() or Godunov(), not {method!r}.")
    scenario = scenario.as_arrays()
    scenario.validate()
    if times is not None:
        if not is_traced(times) and not np.all(np.isfinite(times) & (np.asarray(times) >= 0)):
            raise InputError(f"Times must be finite and not negative, not {times}.")
        dtype = scenario.corridor.extent.dtype
        times = jnp.ravel(jnp.asarray(times, dtype)) if is_traced(times) else on_device(np.ravel(times).astype(dtype))
        method.require_room_for(times.size)
    if is_storing() and not is_traced((scenario, method, times)):
        return compiled(_solve_alone, None, scenario, method, times)(scenario, method, times)
    return _solve(scenario, method, times)


def _solve_alone(_: None, scenario: Scenario, method: Method, times: Float[Array, " times"] | None) -> Solution:
    return dataclasses.replace(_solve(scenario, method.for_forward_mode(), times), method=method)


@jax.jit
def _solve(scenario: Scenario, method: Method, times: Float[Array, " times"] | None) -> Solution:
    order = None if times is None else jnp.argsort(times)
    run = method.solve(scenario, None if times is None else times[order])
    status = jnp.where(scenario.is_valid(), run.status, Status.INVALID_SCENARIO.value)
    # Multiplying by NaN, unlike selecting it, spoils the gradient too.
    trust = jnp.where(status == Status.FINISHED.value, 1, jnp.nan)
    anyone = jnp.where(scenario.people > 0, trust, 0 * trust)
    snapshots = run.snapshots
    if snapshots is not None and order is not None:
        found = jax.tree.map(lambda leaf: leaf[jnp.argsort(order)] * trust, snapshots)
        middle = jnp.mean(scenario.corridor.extent) if len(scenario.corridor.exits) == 2 else found.turning_point
        snapshots = eqx.tree_at(
            lambda s: (s.times, s.cell_density, s.labels, s.turning_point),
            found,
            (
                times,
                found.cell_density * anyone,
                found.labels * anyone,
                jnp.where(anyone == 0, middle, found.turning_point),
            ),
        )
    outflow = jax.tree.map(lambda leaf: leaf * anyone, run.outflow)
    return Solution(scenario, method, status, outflow, snapshots, run.turns)
