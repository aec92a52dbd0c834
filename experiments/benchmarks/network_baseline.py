"""The benchmark's tower in jupedsim-network. It imports nothing of ours, so that a process can time it alone."""

from typing import Any

from jupedsim_network import Network, NetworkSimulation, Population, Uniform

__all__ = ["Uniform", "network_tower"]


def network_tower(storeys: int, people: Any) -> NetworkSimulation:
    network = Network()
    network.add_safe("street")
    network.add_room("stair-0", length=10.0, width=2.5)  # the hall
    network.connect("stair-0", "street", width=1.1, kind="door", length=10.0)
    for k in range(1, storeys + 1):
        network.add_room(f"office-{k}", length=20.0, width=12.0)
        network.add_stair(f"stair-{k}", riser=0.178, tread=0.279, length=9.0, width=1.25)
        network.connect(f"office-{k}", f"stair-{k}", width=0.9, kind="door")
        network.connect(f"stair-{k}", f"stair-{k - 1}", width=1.25, kind="stair", length=9.0)
    return NetworkSimulation(network, [Population(f"office-{k}", people) for k in range(1, storeys + 1)], t_max=10_000)
