"""How a solve ended."""

import enum

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from hughes_jax.errors import SolveError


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
            Status.OUT_OF_STEPS: "People were still inside at the step limit. Check the doors' widths and flows, the "
            "arrivals' times and the speed law, or raise max_steps.",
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


def status_of(empty: Bool[Array, ""], finite: Bool[Array, ""]) -> Int[Array, ""]:
    """The status of a solve whose loop has ended."""
    return jnp.where(
        finite, jnp.where(empty, Status.FINISHED.value, Status.OUT_OF_STEPS.value), Status.NOT_FINITE.value
    )
