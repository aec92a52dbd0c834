"""`hughes-jax sensitivity`."""

import dataclasses
from typing import Any

from hughes_jax.analysis.sensitivity import Sensitivity, sensitivity
from hughes_jax.cli.common import laws_of, laws_text, scenario_with_warnings
from hughes_jax.cli.inputs import ScenarioInput
from hughes_jax.files.formatting import columns, csv_text, json_text, with_error
from hughes_jax.files.output import Output
from hughes_jax.model.scenario import Scenario

MOST_BLOCKS_SHOWN = 20
METHOD_WORDS = {"smooth": "{} smooth particles", "grid": "a grid of {} cells"}


def _text(result: Sensitivity) -> str:
    edges, crowd = result.scenario.crowd.edges.tolist(), result.scenario.crowd.density.tolist()
    blocks = [
        (
            f"{edges[k]:g} to {edges[k + 1]:g}",
            f"{crowd[k]:.4g}",
            with_error(result.density[k], result.density_error[k]),
        )
        for k in range(len(crowd))
    ]
    parameters = [
        (
            name,
            with_error(slope, result.parameter_errors[name]),
            with_error(result.elasticities[name], result.elasticity_errors[name]),
        )
        for name, slope in sorted(result.parameters.items(), key=lambda item: -abs(result.elasticities[item[0]]))
    ]
    parts = [
        f"{result.of.replace('_', ' ')}: {with_error(result.value, result.value_error)} {result.unit}",
        columns([("block (m)", "people/m²", f"{result.unit} per extra person/m²"), *blocks])
        if len(blocks) <= MOST_BLOCKS_SHOWN
        else f"The crowd has {len(blocks)} blocks: see the profile.",
        columns([("parameter", "derivative", "% for 1% more"), *parameters]),
        f"Method: {METHOD_WORDS[result.method].format(result.resolution)}, {result.why_method}.",
    ]
    return "\n\n".join(parts)


def _write(output: Output, result: Sensitivity, record: dict[str, Any]) -> None:
    from hughes_jax.plots import plot_profile, plot_ranking
    from hughes_jax.plots.canvas import panels

    output.write("sensitivity.json", json_text(record))
    rows = zip(result.profile_edges[:-1], result.profile_edges[1:], result.profile, result.profile_error, strict=True)
    output.write("profile.csv", csv_text([("from", "to", "per_extra_person", "error"), *rows]))
    figure, (profile, ranking) = panels(2, 2, (5.8, 3.8))
    plot_profile(result, profile)
    plot_ranking(result, ranking)
    output.save("sensitivity.png", figure)


def run_sensitivity(
    given: ScenarioInput,
    of: str,
    quantile: float | None,
    method: str | None,
    particles: int | None,
    output: Output | None,
) -> tuple[dict[str, Any], str]:
    """Differentiate, write the results to `output` if there is one, and return them for a script and for a person."""
    scenario, notes = scenario_with_warnings(given)
    assert isinstance(scenario, Scenario)
    result = sensitivity(scenario, of=of, quantile=quantile, particles=particles, method=method)
    record = {
        field.name: getattr(result, field.name) for field in dataclasses.fields(result) if field.name != "scenario"
    }
    record |= {"laws": laws_of(given, scenario), "warnings": notes + result.warnings}
    text = f"{_text(result)}\n{laws_text(record['laws'])}"
    if not output:
        return record, text
    _write(output, result, record)
    return record, f"{text}\n\nThe profile along the corridor and the figures are in {output.folder}."
