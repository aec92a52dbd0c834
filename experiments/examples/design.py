"""Three designs found by gradient descent on the smooth mode, each checked by a search with the exact mode."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

import hughes_jax as hj
from experiments.tables import print_table

Design = Float[Array, " choices"]
Build = Callable[[Design], hj.Scenario]
STEPS = 80
BLOCKS, PEOPLE, CAP = 8, 100.0, 2.5


def descend(build: Build, start: Design, project: Callable[[Design], Design], rate: float) -> Design:
    """Projected Adam with a falling rate, since the optimum often lies on the kink where the exits tie."""
    measure = jax.jit(jax.value_and_grad(lambda x: hj.simulate(build(x), method=hj.Smooth(400)).evacuation_time))
    optimizer = optax.adam(optax.cosine_decay_schedule(rate, STEPS, 0.01), b1=0.5)
    design, state, visited = start, optimizer.init(start), []
    for _ in range(STEPS):
        value, gradient = measure(design)
        visited.append((float(value), design))
        # Adam scales each entry alone, so the part of the gradient that breaks the constraint must go first.
        gradient = (design - project(design - 1e-4 * gradient)) / 1e-4
        step, state = optimizer.update(gradient, state)
        design = project(design + jnp.asarray(step))
    return min(visited, key=lambda pair: pair[0])[1]


def checked(name: str, build: Build, start: Design, best: Design, rivals: list[Design]) -> list[str]:
    def exact(design: Design) -> float:
        return float(hj.simulate(build(design), method=hj.Exact(1000)).require_finished().evacuation_time)

    def shown(design: Design) -> str:
        return f"{exact(design):.2f} s at {', '.join(f'{value:.2f}' for value in design)}"

    return [name, shown(start), shown(best), shown(min(rivals, key=exact))]


def share_doors() -> list[str]:
    """Two doors are 2.4 m wide together. The design is the left one's width."""

    def build(left: Design) -> hj.Scenario:
        return hj.Scenario(
            hj.Corridor((0, 30), 2.5, left[0], 2.4 - left[0]),
            hj.Crowd([0, 18, 30], [0.6, 2.6]),
            cost=hj.LinearCost(2.0),
        )

    start = jnp.array([1.6])
    best = descend(build, start, lambda left: jnp.clip(left, 0.5, 1.9), 0.05)
    return checked("left door (m)", build, start, best, list(jnp.linspace(0.5, 1.9, 71)[:, None]))


def place_people() -> list[str]:
    """A hundred people, at most 2.5 per m², before an open end and a door. The design is each block's density."""
    area = 2.0 * 40 / BLOCKS

    def build(density: Design) -> hj.Scenario:
        return hj.Scenario(hj.Corridor((0, 40), 2.0, "open", 1.0), hj.Crowd(jnp.linspace(0, 40, BLOCKS + 1), density))

    @jax.jit
    def project(density: Design) -> Design:
        # The floor keeps every block occupied: an empty one has no derivative.
        box = (jnp.full(BLOCKS, 0.05), jnp.full(BLOCKS, CAP))
        shifts = jnp.sort(jnp.concatenate([edge - density for edge in box]))
        totals = jax.vmap(lambda shift: jnp.clip(density + shift, *box).sum())(shifts)
        return jnp.clip(density + jnp.interp(PEOPLE / area, totals, shifts), *box)

    start, random = jnp.full(BLOCKS, PEOPLE / area / BLOCKS), np.random.default_rng(0)
    best = descend(build, start, project, 0.15)
    rivals = [project(best + random.normal(0, size, BLOCKS)) for size in (0.05, 0.2, 1.0) for _ in range(20)]
    return checked("density by block", build, start, best, rivals)


def tune_cost() -> list[str]:
    """How strongly should people avoid a crowd? The design is the cost exponent."""

    def build(exponent: Design) -> hj.Scenario:
        crowd = hj.Crowd([0, 15, 30], [1.5, 3.5])
        return hj.Scenario(hj.Corridor((0, 30), 2.0), crowd, hj.Greenshields(1.3, 5.0), hj.InverseSpeed(exponent[0]))

    start = jnp.array([1.5])
    best = descend(build, start, lambda exponent: jnp.clip(exponent, 0, 2), 0.08)
    return checked("cost exponent", build, start, best, list(jnp.linspace(0, 2, 101)[:, None]))


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    examples = (share_doors, place_people, tune_cost)
    print_table(
        ["design", "start", "found by gradient", "best of the exact search"], (example() for example in examples)
    )
