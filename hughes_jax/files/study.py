"""A study file, with its data files, as the arguments of `fit`."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hughes_jax.calibration.drills import Drill
from hughes_jax.calibration.fit import Measurement, fit
from hughes_jax.calibration.loss import Weights
from hughes_jax.calibration.observations import Observation
from hughes_jax.calibration.result import Fit
from hughes_jax.errors import InputError, collected_warnings, listed, located, warn
from hughes_jax.files import schema
from hughes_jax.files.building import build_building
from hughes_jax.files.runs import data_file, read_drill, read_run
from hughes_jax.files.scenario import build_laws, law_tables
from hughes_jax.files.text import data_path
from hughes_jax.model.building import Building
from hughes_jax.model.corridor import Corridor
from hughes_jax.model.crowd import Crowd
from hughes_jax.model.scenario import Scenario
from hughes_jax.readers.speed_density import speed_density_in
from hughes_jax.solvers.grid import Grid
from hughes_jax.solvers.smooth import Smooth

ADAM_LEARNING_RATE = 0.03
FIT_CELLS = 400


@dataclasses.dataclass(frozen=True)
class Study:
    """Starting laws, observations, and the options of the `[fit]` table."""

    title: str
    scenario: Scenario | Building
    observations: list[Measurement]
    options: dict[str, Any]

    def fit(self, **options: Any) -> Fit:
        """Fit the study. `options` are those of `hughes_jax.fit`, and override the file's."""
        return fit(self.scenario, self.observations, **self.options | options)


def _names(runs: Sequence[schema.RunTable]) -> list[str]:
    """Each run's name: the one that is stated, or its first file's, with as much more as tells it from the others."""
    paths = [Path(run.files[0].replace("\\", "/")) for run in runs]
    names = [run.name or path.stem for run, path in zip(runs, paths, strict=True)]
    if twice := sorted({name for name in names if names.count(name) > 1}):
        by_folder = [f"{path.parent.name}/{path.stem}".lstrip("/") for path in paths]
        for longer in (by_folder, [f"{name} ({number})" for number, name in enumerate(names, 1)]):
            names = [longer[k] if names.count(n) > 1 and not runs[k].name else n for k, n in enumerate(names)]
        warn(
            f"Several runs would have the same name, {listed(map(repr, twice))}, from their files. They are told apart "
            "by folder or by number. Give each its own name."
        )
    return names


def _idle_options(file: schema.StudyFile, observations: Sequence[Measurement]) -> list[str]:
    """What a study may hold to no effect. Studies of earlier releases do, and must still open, so it is no error."""
    runs = [item for item in observations if isinstance(item, Observation)]
    has_drill = any(isinstance(item, Drill) for item in observations)
    present = {
        "egress": has_drill or any(run.egress for run in runs),
        "counts": has_drill
        or any(run.counts or (run.egress and run.corridor and len(run.corridor.exits) == 2) for run in runs),
        "lines": any(run.lines for run in runs),
        **dict.fromkeys(("density", "speed"), any(run.field for run in runs)),
        "speed_density": bool(file.speed_density),
    }
    idle = [f"fit.weights.{kind}" for kind in file.fit.weights.given() if not present[kind]]
    for table in ("crowd", "arrivals"):
        if getattr(file, table) and all(run.trajectories or getattr(run, table) for run in file.runs):
            idle.append(f"[{table}]")
    idle += ["[stairs]"] * bool(file.stairs and not has_drill)
    return [f"{option} has no effect, as no run uses it. Remove it." for option in idle]


def _options(table: schema.FitTable, has_building: bool) -> dict[str, Any]:
    options = {
        key: value
        for key, value in table.given().items()
        if key in ("free", "bounds", "loss", "starts", "max_iterations")
    }
    options["weights"] = Weights(**table.weights.given())
    if table.optimizer != "trust-region":
        import optax  # slow to import

        rate = table.learning_rate or ADAM_LEARNING_RATE
        options["optimizer"] = optax.adam(rate) if table.optimizer == "adam" else optax.lbfgs()
    if has_building and table.method == "smooth":
        raise InputError('The method "smooth" is for corridors. A building takes the grid.')
    if table.particles is not None:
        options["method"] = (Grid if has_building or table.method == "grid" else Smooth)(table.particles)
    elif table.method == "grid" and not has_building:
        options["method"] = Grid(FIT_CELLS)
    return options


def _buildings(file: schema.StudyFile, path: Path) -> dict[str | None, Building]:
    """The buildings of the runs by their file's name, each with the study's laws laid over its own."""
    buildings = {}
    for name in dict.fromkeys(run.building for run in file.runs if file.is_drill(run)):
        source = data_path(path, name) if name else path
        own = schema.read_document(schema.BuildingFile, source) if name else file.building
        assert own is not None
        with located(name or "[building]"):
            buildings[name] = build_building(own, source, build_laws(file.over(own.over(schema.Laws())), True))
    if len({repr(law_tables(building)) for building in buildings.values()}) > 1:
        warn("The buildings' files differ in their laws. All runs are fitted under those of the first.")
    return buildings


def build_study(file: schema.StudyFile, path: Path) -> Study:
    """The study of a checked file, with its data files read. Each observation keeps the warnings that it gave."""
    observations: list[Measurement] = []
    with located(path):
        buildings = _buildings(file, path)
        for run, name in zip(file.runs, _names(file.runs), strict=True):
            with located(f"run {name!r}"), collected_warnings() as notes:
                found = (
                    read_drill(path, run, name, buildings[run.building])
                    if file.is_drill(run)
                    else read_run(path, file, run, name)
                )
            observations.append(dataclasses.replace(found, notes=tuple(notes)))
            warn(*notes)
        for table in file.speed_density:
            with collected_warnings() as notes:
                pairs = speed_density_in(data_file(path, table), table.lane_width, table.name)
            observations.append(dataclasses.replace(pairs, notes=tuple(notes)))
            warn(*notes)
        warn(*_idle_options(file, observations))
        # Every run brings its own corridor, so this one only carries the laws.
        stand_in = Corridor((0.0, 1.0))
        scenario = next(iter(buildings.values()), None) or Scenario(stand_in, Crowd.empty(stand_in), **build_laws(file))
        return Study(file.title or path.stem, scenario, observations, _options(file.fit, bool(buildings)))


def load_study(path: str | Path) -> Study:
    """Read a study and all the data files that it names."""
    return build_study(schema.read_document(schema.StudyFile, Path(path)), Path(path))
