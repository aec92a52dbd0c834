"""How people weigh a queue when they choose their way."""

from typing import Annotated, Any

import equinox as eqx

from hughes_jax.core.checked import Checked, Rules, Scalar, as_float, non_negative
from hughes_jax.core.leaves import Parameter


def _optional(value: Any) -> Any:
    return None if value is None else as_float(value)


class Routing(Checked):
    """`queueing` is the weight of the wait behind the people ahead; 0 is Hughes' model.

    At 1, a second of waiting counts as much as a second of free walking. In a building, `spread` is the metres of
    cost over which a choice at a junction is blurred.
    """

    queueing: Annotated[Scalar, Parameter(range=(0.0, 5.0))] = eqx.field(converter=as_float, default=1.0)
    spread: Annotated[Scalar | None, Parameter(unit="m", range=(0.0, 5.0))] = eqx.field(
        converter=_optional, default=None
    )

    def rules(self) -> Rules:
        yield non_negative(self.queueing, "routing.queueing")
        if self.spread is not None:
            yield non_negative(self.spread, "routing.spread")
