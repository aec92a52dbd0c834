"""The keys and types of scenario, study and fit files. It imports no JAX, so that a faulty file is refused quickly."""

import difflib
import itertools
import math
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from hughes_jax import limits
from hughes_jax.errors import InputError
from hughes_jax.files.text import data_path, located, read_toml, require_file

FIT_FORMAT = 1


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _end(value: Any) -> str | float:
    if _lower(value) in ("open", "wall", "entrance") or (_is_number(value) and value > 0):
        return _lower(value)
    raise ValueError(f'Expected "open", "wall", "entrance" or a door\'s width above 0, not {value!r}')


def _start(value: Any) -> str | float:
    if _lower(value) in ("first-entry", "last-entry") or _is_number(value):
        return _lower(value)
    raise ValueError(f'Expected "first-entry", "last-entry" or a time in seconds, not {value!r}')


def _in_order(values: list[float]) -> list[float]:
    if any(later < earlier for earlier, later in itertools.pairwise(values)):
        raise ValueError(f"The values are out of order: {values}. List them in increasing order")
    return values


def _rising_pair(values: list[float]) -> list[float]:
    if len(values) != 2 or values[0] >= values[1]:
        raise ValueError(f"Expected two numbers in increasing order, not {values}")
    return values


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Count = Annotated[int, Field(strict=True, ge=1)]
Range = Annotated[list[Number], AfterValidator(_rising_pair)]
End = Annotated[str | float, PlainValidator(_end)]
AnyCase = BeforeValidator(_lower)


class Table(pydantic.BaseModel):
    """A TOML table that refuses keys it does not know."""

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                nearest = difflib.get_close_matches(key, cls.model_fields, n=1)
                hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
                raise ValueError(f"Unknown key {key!r}. {hint}The keys here are: {', '.join(cls.model_fields)}")
        return data

    def given(self) -> dict[str, Any]:
        """The keys that have a value."""
        return {key: value for key, value in self if value is not None}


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


class CorridorTable(Table):
    extent: Range | None = None
    width: Positive | None = None
    left: End | None = None
    right: End | None = None


class CrowdTable(Table):
    edges: Annotated[list[Number], AfterValidator(_in_order)] | None = None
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
    times: Annotated[list[NonNegative], AfterValidator(_in_order)]
    people: Annotated[list[NonNegative], AfterValidator(_in_order)] | None = None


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


class Laws(Table):
    speed: SpeedTable = SpeedTable()
    cost: CostTable = CostTable()
    doors: DoorsTable = DoorsTable()


class _Setting(Laws):
    corridor: CorridorTable = CorridorTable()
    crowd: CrowdTable | None = None
    arrivals: ArrivalsTable | None = None


class ScenarioFile(_Setting):
    @model_validator(mode="after")
    def _complete(self) -> Self:
        check_layout(self.corridor, self.crowd)
        if self.crowd is None and self.arrivals is None:
            raise ValueError("There is no [crowd] and no [arrivals]. For an empty corridor give a density of 0")
        return self


class WeightsTable(Table):
    egress: NonNegative | None = None
    counts: NonNegative | None = None
    lines: NonNegative | None = None
    density: NonNegative | None = None
    speed: NonNegative | None = None
    speed_density: NonNegative | None = None


class FitTable(Table):
    free: list[Annotated[str, AnyCase]] | None = None
    bounds: dict[str, Range] = {}
    weights: WeightsTable = WeightsTable()
    loss: Annotated[Literal["squares", "robust"], AnyCase] = "squares"
    optimizer: Annotated[Literal["lbfgs", "adam"], AnyCase] = "lbfgs"
    learning_rate: Positive | None = None
    max_iterations: Count | None = None
    starts: Count | None = None
    particles: Count | None = None

    @pydantic.field_validator("bounds", mode="before")
    @classmethod
    def _dotted(cls, bounds: Any) -> Any:
        """TOML reads an unquoted `speed.gamma = ...` as a table within a table."""
        if not isinstance(bounds, dict):
            return bounds
        nested = {f"{a}.{b}": v for a, table in bounds.items() if isinstance(table, dict) for b, v in table.items()}
        return {name: value for name, value in bounds.items() if not isinstance(value, dict)} | nested

    @model_validator(mode="after")
    def _no_idle_option(self) -> Self:
        if self.learning_rate is not None and self.optimizer != "adam":
            raise ValueError('learning_rate is for optimizer = "adam" only. Remove it')
        return self


class RunTable(Table):
    name: str | None = None
    role: Annotated[Literal["fit", "validate"], AnyCase] = "fit"
    trajectories: str | None = None
    counts: str | None = None
    egress: str | None = None
    unit: Annotated[Literal["m", "cm", "mm"], AnyCase] | None = None
    frame_rate: Positive | None = None
    axis: Annotated[Literal["x", "y"], AnyCase] | None = None
    start: Annotated[str | float, PlainValidator(_start)] | None = None
    end: Number | None = None
    lines: list[Number] | None = None
    corridor: CorridorTable = CorridorTable()
    crowd: CrowdTable | None = None
    arrivals: ArrivalsTable | None = None

    @model_validator(mode="after")
    def _has_data(self) -> Self:
        given = self.given()
        if not {"trajectories", "counts", "egress"} & set(given):
            raise ValueError("The run has no data. Name a file as trajectories, counts or egress")
        idle = {"unit", "frame_rate", "axis", "lines"} & set(given) | (
            {"start"} if isinstance(self.start, str) else set()
        )
        if idle and self.trajectories is None:
            raise ValueError(f"{', '.join(sorted(idle))} would be ignored, as the run has no trajectories. Remove it")
        return self

    @property
    def files(self) -> list[str]:
        """The data files that the run names."""
        return [name for name in (self.trajectories, self.counts, self.egress) if name is not None]


class SpeedDensityTable(Table):
    file: str
    name: str | None = None
    lane_width: Positive | None = None


class StudyFile(_Setting):
    title: str | None = None
    fit: FitTable = FitTable()
    runs: list[RunTable] = []
    speed_density: list[SpeedDensityTable] = []

    def existing_data(self, path: Path) -> list[Path]:
        """Every data file of the study at `path`. One that is missing or too large is refused."""
        names = [name for run in self.runs for name in run.files] + [table.file for table in self.speed_density]
        for name in names:
            with located(f"{path}: {data_path(path, name)}"):
                require_file(data_path(path, name))
        return [data_path(path, name) for name in names]

    def corridor_of(self, run: RunTable) -> CorridorTable:
        """The study's corridor with the run's keys laid over it."""
        return self.corridor.model_copy(update=run.corridor.given())

    @model_validator(mode="after")
    def _complete(self) -> Self:
        limits.require_within(len(self.runs), limits.RUNS, "runs", "Split the study.")
        if not self.speed_density and not any(run.role == "fit" for run in self.runs):
            raise ValueError('There is nothing to fit. Add [[runs]] with role = "fit"')
        names = [run.name for run in self.runs if run.name is not None]
        if len(set(names)) < len(names):
            raise ValueError(f"Two runs are named {max(names, key=names.count)!r}. Give each its own name")
        for number, run in enumerate(self.runs, 1):
            crowd = run.crowd or (None if run.trajectories else self.crowd)
            try:
                check_layout(self.corridor_of(run), crowd)
                if not (run.trajectories or crowd or run.arrivals or self.arrivals):
                    raise ValueError("Counts and egress times do not say where people stood. Give the run a crowd")
            except ValueError as error:
                raise ValueError(f"run {run.name or number!r}: {error}") from error
        return self


class FitFile(Laws):
    format_version: int
    speed: SpeedTable  # pyright: ignore[reportGeneralTypeIssues]  # required here: a cut file must not give defaults
    cost: CostTable  # pyright: ignore[reportGeneralTypeIssues]
    doors: DoorsTable  # pyright: ignore[reportGeneralTypeIssues]
    result: dict[str, Any]

    @model_validator(mode="before")
    @classmethod
    def _readable_version(cls, data: Any) -> Any:
        if "format_version" not in data:
            raise ValueError("This is not a saved fit: it has no format_version. Use the fit.toml that `fit` wrote")
        if data["format_version"] != FIT_FORMAT:
            raise ValueError(f"This release reads format_version {FIT_FORMAT}, not {data['format_version']!r}. Upgrade")
        return data

    @model_validator(mode="after")
    def _every_parameter(self) -> Self:
        for name, table in (("speed", self.speed), ("cost", self.cost)):
            if missing := set(table.parameters[table.law]) - set(table.given()):
                raise ValueError(f"The saved fit lacks {name}.{min(missing)}. Fit again")
        return self


Document = TypeVar("Document", bound=Table)


def validated(kind: type[Document], data: dict[str, Any]) -> Document:
    """Check `data` against `kind`, with errors in the user's terms."""
    try:
        return kind.model_validate(data)
    except pydantic.ValidationError as error:
        raise InputError("\n  ".join(_described(problem) for problem in error.errors()[:10])) from error


def _described(problem: Any) -> str:
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in problem["loc"]).lstrip(".")
    if problem["type"] == "value_error":
        cause = str(problem["ctx"]["error"]).rstrip(".")
    elif problem["type"] == "missing":
        cause = "This key is missing"
    else:
        expected = "Input should be a table" if problem["type"] == "model_type" else problem["msg"]
        cause = f"{expected.replace('Input', 'The value')}, not {problem['input']!r}"
    return f"{place}: {cause}." if place else f"{cause}."


def read_document(kind: type[Document], path: Path) -> Document:
    """Read and check a TOML file."""
    with located(path):
        return validated(kind, read_toml(path))
