"""A scenario's file written anew with the values that a design found."""

import copy
from typing import Any

import tomli_w

from hughes_jax.core.problem import Problem
from hughes_jax.files.kinds import kind_of
from hughes_jax.readers.laws import law_tables


def scenario_text(document: dict[str, Any], scenario: Problem, changed: list[str], shut: list[str], remark: str) -> str:
    """The tables of `document` with the numbers of `scenario`, its laws spelt out, and a remark on top."""
    tables = {name: copy.deepcopy(table) for name, table in document.items() if name != "preset"}
    kind_of(document).module("files").write_numbers(tables, scenario, changed, shut)
    return f"# {remark}\n{tomli_w.dumps(tables | law_tables(scenario))}"
