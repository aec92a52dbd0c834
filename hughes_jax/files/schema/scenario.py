"""The tables of a scenario file."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, PlainValidator, model_validator

from hughes_jax.files.schema.base import (
    AnyCase,
    NonNegative,
    Number,
    Positive,
    Range,
    Table,
    in_order,
    is_number,
    lower,
    validated,
)
from hughes_jax.files.schema.questions import Questions
from hughes_jax.model.preset_tables import PRESETS


def _end(value: Any) -> str | float:
    if lower(value) in ("open", "wall", "entrance") or (is_number(value) and value > 0):
        return lower(value)
    raise ValueError(f'Expected "open", "wall", "entrance" or a door\'s width above 0, not {value!r}')


End = Annotated[str | float, PlainValidator(_end)]


class _Law(Table):
    parameters: ClassVar[dict[str, tuple[str, ...]]]
    law: Annotated[str, AnyCase]

    @model_validator(mode="after")
    def _parameters_of_law(self) -> Self:
        if self.law not in self.parameters:
            raise ValueError(f"Unknown law {self.law!r}. Choose from: {', '.join(self.parameters)}")
        for key in self.given():
            if key != "law" and key not in self.parameters[self.law]:
                takes = ", ".join(self.parameters[self.law]) or "no parameters"
                raise ValueError(f"The law {self.law!r} has no {key}. It takes {takes}")
        return self


_SCALES = ("free_speed", "jam_density")
_NETWORK = ("weights", "gains", "centres")


class SpeedTable(_Law):
    parameters = {
        "greenshields": _SCALES,
        "weidmann": (*_SCALES, "gamma"),
        "power": (*_SCALES, "exponent"),
        "triangular": (*_SCALES, "critical_density"),
        "sfpe": (*_SCALES, "free_density"),
        "imo": _SCALES,
        "spline": (*_SCALES, "weights"),
        "network": (*_SCALES, *_NETWORK),
    }
    law: Annotated[str, AnyCase] = "weidmann"
    free_speed: Positive | None = None
    jam_density: Positive | None = None
    gamma: Positive | None = None
    exponent: Positive | None = None
    critical_density: Positive | None = None
    free_density: NonNegative | None = None
    weights: list[Number] | None = None
    gains: list[Number] | None = None
    centres: list[Number] | None = None


class CostTable(_Law):
    parameters = {"constant": (), "inverse_speed": ("exponent",), "linear": ("slope",), "network": _NETWORK}
    law: Annotated[str, AnyCase] = "inverse_speed"
    exponent: NonNegative | None = None
    slope: NonNegative | None = None
    weights: list[Number] | None = None
    gains: list[Number] | None = None
    centres: list[Number] | None = None


class DoorsTable(Table):
    specific_flow: Positive | None = None
    boundary_layer: NonNegative | None = None


class RoutingTable(Table):
    queueing: NonNegative | None = None
    spread: NonNegative | None = None


class StairsTable(Table):
    down: Positive | None = None
    up: Positive | None = None
    boundary_layer: NonNegative | None = None


class CorridorTable(Table):
    extent: Range | None = None
    width: Positive | None = None
    left: End | None = None
    right: End | None = None


class CrowdTable(Table):
    edges: Annotated[list[Number], AfterValidator(in_order)] | None = None
    density: list[NonNegative] | None = None
    positions: list[Number] | None = None
    spread: Positive | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if set(self.given()) not in ({"edges", "density"}, {"positions"}, {"positions", "spread"}):
            raise ValueError("Give edges and density, or else positions with an optional spread")
        if self.edges is not None and self.density is not None and len(self.edges) != len(self.density) + 1:
            raise ValueError(f"{len(self.density)} densities need {len(self.density) + 1} edges, not {len(self.edges)}")
        return self


class ArrivalsTable(Table):
    times: Annotated[list[NonNegative], AfterValidator(in_order)]
    people: Annotated[list[NonNegative], AfterValidator(in_order)] | None = None


def check_layout(corridor: CorridorTable, crowd: CrowdTable | None) -> None:
    """Refuse a corridor with no extent or no exit, and a crowd outside it."""
    if corridor.extent is None:
        raise ValueError("corridor.extent is missing. Give the two ends in metres, such as [0.0, 40.0]")
    if {corridor.left, corridor.right} <= {"wall", "entrance"}:
        raise ValueError('The corridor has no exit. Make corridor.left or corridor.right "open" or a door\'s width')
    places = [] if crowd is None else crowd.edges or crowd.positions or []
    if any(not corridor.extent[0] <= place <= corridor.extent[1] for place in places):
        raise ValueError(
            f"The crowd reaches from {min(places):g} to {max(places):g} m, outside the corridor. Keep crowd.edges or "
            f"crowd.positions within corridor.extent, {corridor.extent}"
        )


_LAW_TABLES: dict[str, type[Table]] = {
    "speed": SpeedTable,
    "cost": CostTable,
    "doors": DoorsTable,
    "routing": RoutingTable,
    "stairs": StairsTable,
}


class Laws(Table):
    speed: SpeedTable = SpeedTable()
    cost: CostTable = CostTable()
    doors: DoorsTable = DoorsTable()
    routing: RoutingTable | None = None
    stairs: StairsTable | None = None
    preset: Annotated[Literal["imo", "sfpe"], AnyCase] | None = None

    def over(self, base: "Laws") -> "Laws":
        """The laws of `base` with whatever is stated here laid over them, key by key. Another law replaces all keys."""
        tables = {name: getattr(base, name) for name in _LAW_TABLES}
        for layer in (
            PRESETS[self.preset] if self.preset else {},
            self.model_dump(include=set(_LAW_TABLES), exclude_unset=True),
        ):
            for name, stated in layer.items():
                before = tables[name].given() if tables[name] else {}
                keeps = stated and stated.get("law", before.get("law")) == before.get("law")
                tables[name] = (
                    stated and validated(_LAW_TABLES[name], (before if keeps else {}) | stated) or tables[name]
                )
        return Laws.model_construct(**tables)

    @model_validator(mode="before")
    @classmethod
    def _law_of_the_preset(cls, data: Any) -> Any:
        """So that the keys of a [speed] table are checked against the law that they will be laid over."""
        preset = lower(data.get("preset")) if isinstance(data, dict) else None
        if isinstance(preset, str) and preset in PRESETS and isinstance(data.get("speed"), dict):
            return data | {"speed": PRESETS[preset]["speed"] | data["speed"]}
        return data


class Setting(Laws):
    corridor: CorridorTable = CorridorTable()
    crowd: CrowdTable | None = None
    arrivals: ArrivalsTable | None = None


class ScenarioFile(Setting, Questions):
    @model_validator(mode="after")
    def _complete(self) -> Self:
        check_layout(self.corridor, self.crowd)
        if self.stairs is not None:
            raise ValueError("[stairs] would be ignored, as a corridor has none. Remove it")
        if self.crowd is None and self.arrivals is None:
            raise ValueError("There is no [crowd] and no [arrivals]. For an empty corridor give a density of 0")
        return self
