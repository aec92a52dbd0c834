"""A saved fit."""

from typing import Any, Self

from pydantic import model_validator

from hughes_jax.files.schema.scenario import CostTable, DoorsTable, Laws, SpeedTable

FIT_FORMAT = 1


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
