"""The design values of two standards, as the tables of a file. It imports no JAX, as the schema of files uses it."""

from typing import Any

PRESETS: dict[str, dict[str, dict[str, Any]]] = {
    # MSC.1/Circ.1533, annex 2. The factors on stairs are their greatest flows over the corridor's.
    "imo": {
        "speed": {"law": "imo"},
        "doors": {"specific_flow": 1.3, "boundary_layer": 0.0},
        "stairs": {"down": 1.1 / 1.3, "up": 0.88 / 1.3, "boundary_layer": 0.0},
    },
    # The SFPE Handbook's hydraulic model, with steps of 178 by 279 mm. It does not tell up from down.
    "sfpe": {
        "speed": {"law": "sfpe"},
        "doors": {"specific_flow": 1.3, "boundary_layer": 0.15},
        "stairs": {"down": 1.08 / 1.40, "up": 1.08 / 1.40, "boundary_layer": 0.15},
    },
}
