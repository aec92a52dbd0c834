"""The design values of two standards, as laws."""

from typing import Any

from hughes_jax.core.doors import Doors, Stairs
from hughes_jax.core.preset_tables import PRESETS
from hughes_jax.core.speed import IMO, SFPE
from hughes_jax.errors import InputError, suggestion


def _tables(name: str) -> dict[str, dict[str, Any]]:
    if name not in PRESETS:
        raise InputError(f"There is no preset {name!r}. {suggestion(str(name), PRESETS)}")
    return PRESETS[name]


def preset(name: str) -> dict[str, Any]:
    """The `speed` and `doors` of "imo" or "sfpe", as in `Scenario(corridor, crowd, **preset("imo"))`."""
    return {"doors": Doors(**_tables(name)["doors"]), "speed": {"imo": IMO, "sfpe": SFPE}[name]()}


def preset_stairs(name: str) -> Stairs:
    """The stairs of a preset."""
    return Stairs(**_tables(name)["stairs"])
