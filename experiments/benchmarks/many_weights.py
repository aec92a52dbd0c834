"""A speed law that is a network of 200 weights, and synthetic drills to fit it to."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

import hughes_jax as hj

TRUTH = hj.Weidmann()
DENSITIES = (0.5, 1.0, 2.0, 3.0)


class NeuralSpeed(hj.SpeedLaw):
    """The manual's law. Squared weights make the network monotone."""

    free_speed: Float[Array, ""]
    jam_density: Float[Array, ""]
    net: eqx.nn.MLP

    def formula(self, density: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        rising = eqx.tree_at(lambda net: [layer.weight for layer in net.layers], self.net, replace_fn=jnp.square)
        rising, share = jnp.vectorize(rising), density / self.jam_density
        first, last = rising(jnp.array([0, 1], share.dtype))
        return self.free_speed * (last - rising(share)) / (last - first)


def neural_start(units: int = 67, seed: int = 0) -> hj.Scenario:
    """A scenario whose law has three weights for each unit, as they are drawn before any training."""
    net = eqx.nn.MLP("scalar", "scalar", units, 1, jnp.tanh, use_final_bias=False, key=jax.random.key(seed))
    return hj.Scenario(hj.Corridor((0, 20), 2.0, "open", "wall"), hj.Crowd([0, 20], [1.0]), NeuralSpeed(1.2, 5.4, net))


def synthetic_drills(noise: float) -> list[hj.Observation]:
    """Crowds under Weidmann's law by Godunov's method. Each egress time is off by a normal `noise`, in seconds."""
    corridor, random, drills = hj.Corridor((0, 20), 2.0, "open", "wall"), np.random.default_rng(0), []
    for density in DENSITIES:
        crowd = hj.Crowd([5, 20], [density])
        times = np.asarray(hj.simulate(hj.Scenario(corridor, crowd, TRUTH), method=hj.Godunov(1000)).egress_times())
        egress = hj.Egress(np.sort(times + noise * random.normal(size=times.size)))
        drills.append(hj.Observation(egress=egress, corridor=corridor, crowd=crowd))
    return drills
