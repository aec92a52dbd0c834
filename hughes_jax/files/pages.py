"""Results as sections, which print as text and as one HTML page that needs no other file and no network."""

import base64
import dataclasses
import io
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hughes_jax import __version__
from hughes_jax.files.formatting import columns, shown, shown_range
from hughes_jax.model.building import Building
from hughes_jax.model.parameters import law_values, named_values
from hughes_jax.model.problem import Problem
from hughes_jax.model.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS_PRINTED = 12
ASSUMPTIONS = (
    "People are a continuous flow in one dimension, who walk at the speed that the density allows. All know the way.",
    "There is no smoke, no flow in two directions at once, and no difference between one person and another.",
    "A door passes at most its specific flow times its usable width.",
    "People take the way that costs least. The cost of queueing is this program's own, "
    "and no measured choices of exit have tested it.",
    "This is a calculation with a model. It does not show compliance with any standard.",
)
OF_BUILDINGS = (
    "People start spread evenly over their room or passage. A room is a wide passage with all its ways out at the "
    "front. Whoever comes in walks its whole depth, and the length and the density of a queue in it are only rough.",
    "Flows that merge share what lies ahead in proportion to their demands.",
    "Delays with no upper bound are cut when half a person of the whole building still waits.",
)


@dataclasses.dataclass(frozen=True)
class Section:
    """Some text, then a table whose first row is its head."""

    title: str
    text: str = ""
    rows: Sequence[Sequence[str]] = ()
    most_printed: int = MOST_ROWS_PRINTED

    def __str__(self) -> str:
        more = len(self.rows) - 1 - self.most_printed
        table = columns(self.rows[: self.most_printed + 1]) + f"\nand {more} more" * (more > 0)
        return "\n".join(filter(None, (self.text, table)))


def embedded(figure: "Figure") -> str:
    """A figure as the source of an image."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return embedded_png(buffer.getvalue())


def embedded_png(data: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(data).decode()


def rendered(template: str, **values: Any) -> str:
    """A page of this package. Everything that is put into it is escaped."""
    import jinja2  # only a page needs it

    loader = jinja2.PackageLoader("hughes_jax.files")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters |= {"shown": shown, "shown_range": shown_range, "file_name": lambda file: Path(file).name}
    return environment.get_template(template).render(version=__version__, **values)


def _listed(value: Any) -> str:
    numbers = np.ravel(np.asarray(value))
    return (
        ", ".join(map(shown, numbers)) if numbers.size <= 12 else f"{numbers.size} values, up to {shown(numbers.max())}"
    )


def _places(building: Building) -> Section:
    plan, values, rows = building.plan, named_values(building), [("place", "leads", "numbers")]
    for place in range(len(plan.places)):
        ways, prefix = [way for way in plan.ways if way.place == place], f"{plan.dotted(place)}."
        leads = [
            " to ".join(way.ends[place >= len(plan.passages) :])
            + ", stairs" * way.is_stairs
            + ", shut" * (way.sealed or any(way.shut))
            for way in ways
        ]
        numbers = [
            f"{name.removeprefix(prefix)} = {_listed(v)}" for name, v in values.items() if name.startswith(prefix)
        ]
        numbers += [f"delay law = {law}" for own, law in plan.delayed if own == place]
        rows.append((plan.dotted(place), "; ".join(leads), "; ".join(numbers)))
    for (name, at), inflow in zip(plan.inflows, building.on_host().inflows, strict=True):
        rows.append(
            (
                f"arrivals.{name}",
                at,
                f"{shown(float(inflow.people[-1]))} people, "
                f"from {shown_range(np.asarray(inflow.times)[[0, -1]].tolist())} s",
            )
        )
    for name, shut in building.closures:
        rows.append((f"closures.{name}", f"shuts {', '.join(shut)}", f"at = {_listed(values[f'closures.{name}.at'])}"))
    return Section(
        "Inputs: places", f"The exits are {', '.join(plan.exits)}. Sizes are in metres, delays in seconds.", rows
    )


def inputs_of(scenario: Problem) -> list[Section]:
    """Every number that went into a result."""
    values = named_values(scenario) if isinstance(scenario, Scenario) else law_values(scenario)
    laws = f"The speed law is {type(scenario.speed).__name__} and the cost law {type(scenario.cost).__name__}."
    if isinstance(scenario, Scenario):
        laws += " The corridor's ends are {} and {}.".format(
            *(type(end).__name__.lower() for end in scenario.corridor.ends)
        )
    section = Section("Inputs", laws, [("parameter", "value"), *((name, _listed(v)) for name, v in values.items())])
    return [section, _places(scenario)] if isinstance(scenario, Building) else [section]


def page(
    title: str,
    origin: str,
    scenario: Problem,
    notes: Sequence[str],
    sections: Sequence[Section],
    images: Sequence[tuple[str, bytes]],
) -> str:
    """A result with its warnings, figures, inputs and assumptions. `images` are captions with PNG data."""
    return rendered(
        "result.html",
        title=title,
        origin=origin,
        notes=notes,
        sections=list(sections),
        images=[(caption, embedded_png(data)) for caption, data in images],
        inputs=inputs_of(scenario),
        assumptions=ASSUMPTIONS + OF_BUILDINGS * isinstance(scenario, Building),
    )
