"""Every output of a corridor by every input, where nobody turns, against wide differences of a fine Godunov grid."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import hughes_jax as hj
from experiments.tables import print_table
from hughes_jax.cli.runtime import start_jax
from hughes_jax.numerics.solving import default_method

CELLS = 4000
STEP = 0.02
"""The differences move each input by this share, each way."""
SLIGHT = 0.1
"""An output that changes by less than this share of the input's change is judged against this share instead."""


@dataclasses.dataclass(frozen=True)
class Setting:
    """A scenario, the inputs that are varied, and where it is looked at: away from its shocks, which have no slope."""

    scenario: hj.Scenario
    inputs: tuple[str, ...]
    time: float
    points: tuple[float, ...]
    shares: tuple[float, ...] = (0.2, 0.35, 0.6, 0.8)
    """Of the crowd, from the left: those whose positions are followed. They are still inside."""


def settings() -> dict[str, Setting]:
    crowd, greenshields = hj.Crowd([3.0, 9.0, 17.0], [1.7, 2.4]), hj.Greenshields(1.3, 5.0)
    laws = ("speed.free_speed", "speed.jam_density")
    people = ("crowd.density[0]", "crowd.density[1]", "crowd.edges[1]", "crowd.edges[2]")
    arriving = hj.Scenario(
        hj.Corridor((0, 20), 2.0, 1.2, "entrance"),
        hj.Crowd([4.0, 14.0], [1.5]),
        arrivals=hj.Arrivals([2.0, 30.0], [0.0, 50.0]),
    )
    doors = hj.Scenario(
        hj.Corridor((0, 20), 3.0, 1.0, 1.6), hj.Crowd([0, 20], [1.5]), cost=hj.ConstantCost(), routing=hj.Routing(0.2)
    )
    return {
        "two open ends": Setting(
            hj.Scenario(hj.Corridor((0, 20), 2.0), crowd, greenshields),
            (*people, *laws, "cost.exponent", "corridor.extent[1]", "corridor.width"),
            4.0,
            (0.4, 3.0, 16.0, 18.8),
        ),
        "a door and arrivals": Setting(
            arriving,
            ("crowd.density[0]", *laws, "speed.gamma", "corridor.left", "doors.specific_flow")
            + ("arrivals.people[1]", "arrivals.times[1]"),
            15.0,
            (0.3, 16.0),
            (0.3, 0.55, 0.6),
        ),
        "two doors": Setting(doors, ("corridor.left", "corridor.right", "routing.queueing"), 3.0, (4.0, 16.0)),
    }


def outputs(setting: Setting, method: Any, scales: Any) -> dict[str, Any]:
    """With each input multiplied by its scale. The last two scale the time and the points that are asked for."""
    values = {name: hj.get_parameter(setting.scenario, name) * scales[k] for k, name in enumerate(setting.inputs)}
    time, points = setting.time * scales[-2], jnp.array(setting.points) * scales[-1]
    solution = hj.simulate(hj.with_parameters(setting.scenario, values), method=method, times=time[None])
    snapshots = solution.snapshots
    return {
        "evacuation_time": solution.evacuation_time,
        "mean_egress_time": solution.mean_egress_time,
        "mean_transit_time": solution.mean_transit_time,
        "egress_quantile": solution.egress_quantile(0.7),
        "out_left": solution.out_left,
        "people_out": solution.people_out(2 * time),
        "people_left_of": snapshots.people_left_of(points),
        "density": snapshots.density(points),
        "positions": snapshots.positions[
            0, np.round(np.array(setting.shares) * (snapshots.positions.shape[1] - 1)).astype(int)
        ],
        "turning_point": snapshots.turning_point,
    }


@functools.cache
def differences(name: str) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The outputs, and their changes for a relative change of each input, which is the last axis."""
    setting, method = settings()[name], hj.Godunov(CELLS)
    ones = np.ones(len(setting.inputs) + 2)
    pairs = [[outputs(setting, method, jnp.array(ones + s * move)) for s in (STEP, -STEP)] for move in np.diag(ones)]
    values = outputs(setting, method, jnp.array(ones))
    return values, {key: np.stack([(up[key] - down[key]) / (2 * STEP) for up, down in pairs], -1) for key in values}


def errors(name: str, method: Any) -> dict[tuple[str, str], float]:
    """The relative error of each output's derivative by each input."""
    setting, (values, truth) = settings()[name], differences(name)
    method = (method or default_method(setting.scenario)).for_forward_mode()
    found = jax.jit(jax.jacfwd(functools.partial(outputs, setting, method)))(jnp.ones(len(setting.inputs) + 2))
    size = np.linalg.norm
    return {
        (key, by): size(found[key][..., k] - truth[key][..., k]) / max(size(truth[key][..., k]), SLIGHT * size(value))
        for key, value in values.items()
        for k, by in enumerate((*setting.inputs, "time", "points"))
    }


if __name__ == "__main__":
    start_jax()
    for name in settings():
        found = [errors(name, method) for method in (None, hj.Grid())]
        keys, inputs = (list(dict.fromkeys(each)) for each in zip(*found[0], strict=True))
        rows = ([by, *(" / ".join(f"{100 * each[key, by]:.1f}" for each in found) for key in keys)] for by in inputs)
        print_table([f"{name}: per cent, default / grid", *keys], rows)
