"""What every solver takes and gives."""

import abc
import dataclasses
import enum
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from hughes_jax import limits
from hughes_jax.errors import InputError, SolveError
from hughes_jax.model.checked import Scalar
from hughes_jax.model.problem import Problem
from hughes_jax.model.scenario import Scenario

STEPS_PER_CELL = 5_000
"""The default allowance of time steps. An evacuation through open exits needs about 3, through a narrow door 100."""
ROUNDING = (1e-5, 5e-3)
"""The least and the most of the crowd, as a share, that may be put down to rounding."""


class Status(enum.IntEnum):
    """How a solve ended. Every figure of a solve that did not finish is NaN."""

    FINISHED = 0
    OUT_OF_STEPS = 1
    INVALID_SCENARIO = 2
    NOT_FINITE = 3
    TOO_MANY_TURNS = 4
    FLOW_HAS_SEVERAL_PEAKS = 5
    PEOPLE_LOST = 6
    CELLS_TOO_LONG = 7
    CUT_OFF = 8

    @property
    def advice(self) -> str:
        """What happened, and what to do about it."""
        return {
            Status.FINISHED: "Everyone got out.",
            Status.OUT_OF_STEPS: "People were still inside at the step limit. Check the door widths and the speed "
            "law, or raise max_steps.",
            Status.INVALID_SCENARIO: "A value of the scenario is out of range. Call scenario.validate() outside jit.",
            Status.NOT_FINITE: "A law returned a value that is not finite. Check the speed law and the cost law.",
            Status.TOO_MANY_TURNS: "The particles turned more often than can be recorded. Use the smooth method.",
            Status.FLOW_HAS_SEVERAL_PEAKS: "A method on a grid needs a flow with one peak. Use a particle method.",
            Status.PEOPLE_LOST: "The people who left and those inside do not add up to the crowd. In float32, switch "
            "on jax_enable_x64; otherwise this is a fault of the solver or of a law.",
            Status.CELLS_TOO_LONG: "The building has grown far beyond the lengths that its cells were counted for. "
            "Build it at its greatest lengths, or give method=Grid(cells).",
            Status.CUT_OFF: "A closure cuts people off from every exit, so there is no evacuation time.",
        }[self]

    def require_finished(self) -> None:
        """Raise `SolveError` with the advice, unless the solve finished."""
        if self != Status.FINISHED:
            raise SolveError(f"The solve did not finish. {self.advice}")


class Outflow(eqx.Module):
    """Who left when. `counts[e, k]` people had left by exit e at `times[e, k]`. In a corridor 0 is left, 1 is right."""

    times: Float[Array, "exits knots"]
    counts: Float[Array, "exits knots"]
    evacuation_time: Scalar
    mean_egress_time: Scalar
    imbalance: Scalar | None = None
    """The people who left or are still inside, less the crowd. Particles cannot be lost, so they have none."""
    cut_off: Float[Array, " places"] | None = None
    """The people whom closures have trapped, in each place of a building and then outside each inflow."""

    def clear_times(self) -> Float[Array, " exits"]:
        """When all but a thousandth of each exit's people have left by it."""
        return jax.vmap(lambda times, counts: jnp.interp(0.999 * counts[-1], counts, times))(self.times, self.counts)


class Turns(eqx.Module):
    """The exact mode's changes of direction. The first `count` entries are real, the rest padding."""

    count: Int[Array, ""]
    particle: Int[Array, " slots"]
    time: Float[Array, " slots"]
    new_direction: Int[Array, " slots"]
    """-1 is left, +1 is right."""

    def as_list(self) -> list[tuple[int, float, str]]:
        """For each turn: the particle, the time in seconds, and "left" or "right"."""
        rows = zip(self.particle.tolist(), self.time.tolist(), self.new_direction.tolist(), strict=True)
        return [(particle, time, "right" if way > 0 else "left") for particle, time, way in rows][: int(self.count)]


class Run(eqx.Module):
    """A solver's raw result."""

    status: Int[Array, ""]
    outflow: Outflow
    snapshots: Any
    turns: Turns | None = None
    history: Any = None


class Method(eqx.Module):
    """A way to solve the model."""

    max_steps: eqx.AbstractVar[int | None]

    @property
    @abc.abstractmethod
    def resolution(self) -> int:
        """The number of cells."""

    @abc.abstractmethod
    def solve(self, scenario: Any, times: Float[Array, " times"] | None) -> Run:
        """Run until the corridor is empty, taking snapshots at the increasing `times`. Users call `simulate`."""

    def require_solves(self, scenario: Problem) -> None:
        """Refuse a kind of problem that the method is not for."""
        if not isinstance(scenario, Scenario):
            raise InputError(f"The method {type(self).__name__.lower()!r} is for corridors. A building takes the grid.")

    def for_forward_mode(self) -> "Method":
        """The same method for a caller that needs no reverse pass, which may be quicker to compile."""
        return self

    def require_room_for(self, times: int) -> None:
        """Refuse more snapshots than fit in memory."""
        limits.require_within(times * self.resolution, limits.FIELD_VALUES, "times by cells", "Ask for fewer times.")

    @property
    def step_limit(self) -> int:
        """The most time steps that a solve may take."""
        return self.max_steps or min(STEPS_PER_CELL * self.resolution, limits.STEPS)

    def __check_init__(self) -> None:
        if not isinstance(self.resolution, int) or self.resolution < limits.MIN_PARTICLES:
            raise InputError(
                f"The number of particles or cells must be a whole number of at least {limits.MIN_PARTICLES}, "
                f"not {self.resolution!r}."
            )
        limits.require_within(self.resolution, limits.PARTICLES, "particles or cells", "Use fewer.")
        if self.max_steps is not None:
            if not isinstance(self.max_steps, int) or self.max_steps < 1:
                raise InputError(f"max_steps must be a whole number above 0, not {self.max_steps!r}.")
            limits.require_within(self.max_steps, limits.STEPS, "steps", "Lower max_steps.")


def stops(scenario: Scenario, times: Float[Array, " times"] | None) -> Float[Array, " stops"]:
    """The times at which a solver pauses: each snapshot, then one that is never reached."""
    dtype = scenario.corridor.extent.dtype
    never = jnp.full(1, jnp.finfo(dtype).max ** 0.5, dtype)
    return never if times is None else jnp.concatenate([times, never])


def balanced(run: Run, people: Scalar, remaining: Scalar, steps: Scalar) -> Run:
    """The run with its balance of people, and failed if rounding over its `steps` cannot explain that.

    A grid never quite empties. The trace that is `remaining` inside is shared among the exits; nothing else is added.
    """
    out = jnp.sum(run.outflow.counts[:, -1])
    imbalance = jax.lax.stop_gradient(out + remaining - people)
    allowed = jnp.clip(jnp.finfo(out.dtype).eps * steps, *ROUNDING) * people
    is_lost = (run.status == Status.FINISHED.value) & (jnp.abs(imbalance) > allowed)
    counts = run.outflow.counts * (1 + remaining / jnp.where(out > 0, out, 1))
    return dataclasses.replace(
        run,
        status=jnp.where(is_lost, Status.PEOPLE_LOST.value, run.status),
        outflow=dataclasses.replace(run.outflow, counts=counts, imbalance=imbalance),
    )


def status_of(empty: Bool[Array, ""], finite: Bool[Array, ""]) -> Int[Array, ""]:
    """The status of a solve whose loop has ended."""
    return jnp.where(
        finite, jnp.where(empty, Status.FINISHED.value, Status.OUT_OF_STEPS.value), Status.NOT_FINITE.value
    )
