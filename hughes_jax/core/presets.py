"""Presets, as laws."""

from typing import Any

from hughes_jax.core.cost import InverseSpeed
from hughes_jax.core.doors import Doors, Stairs
from hughes_jax.core.preset_tables import PRESETS
from hughes_jax.core.routing import Routing
from hughes_jax.core.speed import IMO, SFPE, Weidmann
from hughes_jax.errors import InputError, suggestion

_SPEEDS = {"imo": IMO, "sfpe": SFPE, "weidmann": Weidmann}


def _tables(name: str) -> dict[str, dict[str, Any]]:
    if name not in PRESETS:
        raise InputError(f"There is no preset {name!r}. {suggestion(str(name), PRESETS)}")
    return PRESETS[name]


def preset(name: str) -> dict[str, Any]:
    """The laws of a preset, as in `Scenario(corridor, crowd, **preset("imo"))`.

    The standards "imo" and "sfpe" give `speed` and `doors`. "hermes" is a fit to volunteers on a floor, and no design
    value. It gives `cost` and `routing` too.
    """
    kinds = {"speed": _SPEEDS[_tables(name)["speed"]["law"]], "doors": Doors, "cost": InverseSpeed, "routing": Routing}
    tables = {table: keys for table, keys in _tables(name).items() if table in kinds}
    return {table: kinds[table](**{k: v for k, v in keys.items() if k != "law"}) for table, keys in tables.items()}


def preset_stairs(name: str) -> Stairs:
    """The stairs of a preset."""
    if "stairs" not in _tables(name):
        raise InputError(f"The preset {name!r} is for floors.")
    return Stairs(**_tables(name)["stairs"])
