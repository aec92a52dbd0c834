"""`hughes-jax losses`."""

import dataclasses

from hughes_jax.analysis.losses import Loss, losses
from hughes_jax.cli.buildings import building_with_warnings
from hughes_jax.cli.common import Result, laws_of, method_named, presented
from hughes_jax.cli.inputs import ScenarioInput
from hughes_jax.errors import listed
from hughes_jax.files.formatting import csv_text, json_text, shown
from hughes_jax.files.output import Output
from hughes_jax.files.pages import Section


def _row(loss: Loss, usual: float) -> tuple[str, str, str, str]:
    cut_off = f"{sum(loss.cut_off.values()):.0f}, in {listed(loss.cut_off, 4)}" if loss.cut_off else "nobody"
    return loss.lost, shown(loss.evacuation_time, ".0f"), shown(loss.evacuation_time - usual, "+.0f"), cut_off


def run_losses(given: ScenarioInput, at: float, cells: int | None, output: Output | None) -> Result:
    """Solve each case, write the results to `output` if there is one, and return them for a script and for a person."""
    building, _, notes = building_with_warnings(given, None)
    found = losses(building, at=at, method=method_named(building, None, cells))
    record = {
        "at": at,
        "losses": list(map(dataclasses.asdict, found)),
        "laws": laws_of(given, building),
        "warnings": notes,
    }
    if output:
        rows = [(loss.lost, loss.evacuation_time, sum(loss.cut_off.values())) for loss in found]
        output.write("losses.json", json_text(record))
        output.write("losses.csv", csv_text([("lost", "evacuation_time", "cut_off"), *rows]))
    rows = [_row(loss, found[0].evacuation_time) for loss in found]
    section = Section(
        "Each exit and stair lost in turn",
        f"Each is lost from {f'{at:g} s' if at else 'the start'}. With anyone cut off, there is no evacuation time.",
        [("lost", "all out (s)", "change (s)", "people cut off"), *rows],
        most_printed=len(rows),
    )
    return record, presented(given, "routes lost", "losses.html", building, notes, [section], {}, output)
