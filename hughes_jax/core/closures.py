"""Ways that close during a run."""

import dataclasses
from collections.abc import Sequence
from typing import Any


@dataclasses.dataclass(frozen=True)
class Closure:
    """From `at` seconds on, nobody enters what `shut` names: one or more exits, doors, passages or rooms."""

    name: str
    shut: str | Sequence[str]
    at: Any
