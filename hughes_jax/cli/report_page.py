"""A report's scenarios and verdicts, as a table and as a page."""

import datetime
import hashlib
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hughes_jax import limits
from hughes_jax.analysis.criteria import Verdict, in_words
from hughes_jax.cli.common import laws_text
from hughes_jax.cli.inputs import ScenarioInput
from hughes_jax.core.cases import Case
from hughes_jax.core.findings import CLEAR
from hughes_jax.display.findings import hazards_sections
from hughes_jax.display.formatting import shown
from hughes_jax.display.views import Request, Section, View
from hughes_jax.display.wording import inputs_in_words, setting_in_words
from hughes_jax.errors import collected_warnings, listed
from hughes_jax.files.assessed import Assessed
from hughes_jax.files.pages import ASSUMPTIONS, images_of, rendered
from hughes_jax.readers.text import read_text

MOST_COLUMNS = 5
LIMITS = (
    "People walk on through an untenable place, and that is counted. No dose of heat or poison is.",
    "A result's error is what half as many cells change, and at least 1% of the evacuation time. For a margin by "
    "slices, the time between their frames is added, and for an exposure what that time could add. "
    "It does not cover wrong inputs or a wrong model.",
    "Against measured crowds the model's times were off by 5 to 10%, and its flows at doors by far more under laws "
    "that were fitted elsewhere. In a real fire, most people did not take the quickest exit.",
)


class Row(NamedTuple):
    case: Case
    found: Assessed
    verdicts: list[Verdict]

    @property
    def met(self) -> bool:
        return bool(self.found.fine) and all(own.met for own in self.verdicts)

    @property
    def record(self) -> dict[str, Any]:
        criteria: dict[str, Any] = {own.figure: own.record for own in self.verdicts}
        return {"name": self.case.name} | self.found.record | {"criteria": criteria, "met": self.met}

    @property
    def verdict(self) -> str:
        if not self.found.fine:
            return "NOT MET: people are cut off"
        failed = [own for own in self.verdicts if not own.met]
        if failed and all(own.is_open for own in failed):
            return "NOT SHOWN: unknown"
        is_close = all(own.within_error for own in failed) if failed else any(v.within_error for v in self.verdicts)
        return ("NOT MET" if failed else "met" if self.verdicts else "no criteria") + ", within the error" * is_close

    def changes(self, problem: Any) -> str:
        case, hazards = self.case, self.case.hazards
        settings = "; ".join(setting_in_words(problem, *each) for each in case.set.items())
        parts = [f"Shut from the start: {listed(case.shut, 40)}."] if case.shut else []
        parts += [f"It sets {settings}."] if case.set else []
        parts += [] if hazards is None else [f"Hazards: {listed(hazards, 40) or 'none'}."]
        return " ".join(parts) or "All is as in the inputs."


def _unit(figure: str) -> str:
    return "person-s" if figure == "exposure" else "s"


def _head(verdict: Verdict) -> str:
    bound = "at least" if verdict.figure == "margin" else "at most"
    return f"{in_words(verdict.figure)}, {bound} {verdict.limit:g} {_unit(verdict.figure)}"


def _value(verdict: Verdict) -> str:
    if verdict.is_open or not math.isfinite(verdict.value):
        bound = f"{'at most' if verdict.figure == 'margin' else 'at least'} {verdict.known:z,.0f}"
        return "no hazard" if verdict.met else "unknown" if verdict.is_open else bound
    digits = "z,.1f" if abs(verdict.excess) < 1 else "z,.0f"
    return f"{verdict.value:{digits}} ± " + (f"{math.ceil(verdict.error):,}" if math.isfinite(verdict.error) else "?")


def _outcome(verdict: Verdict) -> str:
    return (
        "met" if verdict.met else "NOT SHOWN" if verdict.is_open else "NOT MET"
    ) + ", within the error" * verdict.within_error


def _columns(row: Row) -> list[tuple[str, str]]:
    """Many rooms are shown as one, by their worst."""
    rooms = [own for own in row.verdicts if own.figure.startswith(CLEAR)] if len(row.verdicts) > MOST_COLUMNS else []
    cells = [(_head(own), f"{_value(own)}: {_outcome(own)}") for own in row.verdicts if own not in rooms]
    for own in sorted(rooms, key=lambda own: own.excess)[-1:]:
        cells.append(("rooms clear in time: the worst", f"{in_words(own.figure)} {_value(own)}: {_outcome(own)}"))
    if not any(own.figure == "evacuation_time" for own in row.verdicts):
        cells.insert(0, ("evacuation time (s)", shown(row.found.fine.get("evacuation_time"), "z.0f")))
    return [(head, cell if row.found.fine else "-") for head, cell in cells]


def summary_of(rows: Sequence[Row]) -> Section:
    failed = [row.case.name for row in rows if not row.met]
    close = [row.case.name for row in rows if row.verdict.endswith("error")]
    text = "Every scenario meets every criterion." if rows[0].verdicts else "There are no [criteria], so no verdict."
    if failed:
        word = "SHOWN to be met" if all(row.met or "SHOWN" in row.verdict for row in rows) else "MET"
        text = f"The criteria are NOT {word} in {len(failed)} of {len(rows)} scenarios: {listed(failed)}."
    text += f" The verdict on {listed(close)} lies within the result's own error, and could go either way." * bool(
        close
    )
    table = [(row.case.name, *(cell for _, cell in _columns(row)), row.verdict) for row in rows]
    return Section(
        "Verdict", text, [("scenario", *(head for head, _ in _columns(rows[0])), "verdict"), *table], len(rows)
    )


def _of_scenario(row: Row, problem: Any) -> dict[str, Any]:
    verdicts = [(_head(own), _value(own), _outcome(own)) for own in row.verdicts if row.found.fine]
    criteria = [Section("Criteria", "", [("criterion", "value", "verdict"), *verdicts])] if verdicts else []
    first, *others = row.found.sections
    return {
        "row": row,
        "changes": row.changes(problem),
        "sections": [first, *criteria, *others],
        "images": row.found.images,
    }


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def page_of(
    given: ScenarioInput, problem: Any, request: Request, rows: Sequence[Row], changes: View, record: dict[str, Any]
) -> str:
    with collected_warnings():
        plan = problem.views(None, request)
    project, files = dict(record["project"]), [(path.name, _digest(path)) for path in given.paths if path]
    threats = problem.watch.threats
    files += [(f"the times read from the slices of {own.name}", own.smoke.digest[:16]) for own in threats if own.smoke]
    assumed = [own.text for own in problem.inputs() if own.title.startswith("Assumptions")]
    habits = [own for own in plan.sections if own.title == "How people differ"]
    return rendered(
        "assessment.html",
        title=project.pop("title", None) or given.file.title or given.path.stem,
        project={key.replace("_", " "): value for key, value in project.items()},
        origin=given.origin,
        today=datetime.date.today().isoformat(),
        met=record["met"],
        summary=summary_of(rows),
        notes=record["warnings"],
        plan=images_of(plan, plan.captions),
        changes=changes.sections,
        marked=images_of(changes, changes.captions),
        scenarios=[_of_scenario(row, problem) for row in rows],
        laws=laws_text(record["laws"]),
        inputs=[*hazards_sections(problem), *habits, *inputs_in_words(problem)],
        text=read_text(given.path, limits.TOML_FILE_BYTES) if given.path.suffix.lower() == ".toml" else "",
        files=Section("Files", "", [("file", "SHA-256 begins with"), *files]),
        assumptions=[*ASSUMPTIONS[:-1], *assumed, *LIMITS, ASSUMPTIONS[-1]],
    )
