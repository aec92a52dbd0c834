"""What every kind of problem is."""

import abc
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hughes_jax.core.cost import CostLaw
from hughes_jax.core.doors import Doors
from hughes_jax.core.findings import OF_HAZARDS
from hughes_jax.core.leaves import Parameter, declared_in, numbers_in, with_numbers
from hughes_jax.core.method import Grid, Method
from hughes_jax.core.routing import Routing
from hughes_jax.core.solution import TIMES, Evacuation, Run
from hughes_jax.core.speed import SpeedLaw
from hughes_jax.errors import InputError, suggestion
from hughes_jax.moved import forwarded
from hughes_jax.tracing.checked import Checked, Rules, is_traced, on_device, to_host

if TYPE_CHECKING:  # pyright would take them for the first arguments of every subclass
    from typing import ClassVar as AbstractVar
else:
    from equinox import AbstractVar

Same = TypeVar("Same", bound="UnderLaws")  # for typing.Self, which the tests' type checker refuses
Measured = TypeVar("Measured", bound="AbstractProblem")
Use = Literal["quick", "fine", "sampling"]
"""What a method is wanted for: a quick answer, a result to report or to differentiate, or many solves."""
CELLS = 500
__getattr__ = forwarded(__name__)


class UnderLaws(Checked):
    """The laws that every problem has, and the ways to copy it."""

    speed: AbstractVar[SpeedLaw]
    cost: AbstractVar[CostLaw]
    doors: AbstractVar[Doors]
    routing: AbstractVar[Routing | None]

    @property
    def dtype(self) -> Any:
        """The precision of its numbers, once `as_arrays` has made them alike."""
        return self.doors.specific_flow.dtype

    def on_host(self: Same) -> Same:
        """The same in NumPy arrays, with which nothing compiles. Not for use under `jit`."""
        return to_host(self)

    def cost_per_metre(self, density: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """The cost law at `density`, in people per m²."""
        return self.cost(density, self.speed)

    def with_parts(self: Same, **parts: Any) -> Same:
        """The same with other laws, such as `speed`. It is not checked."""
        return eqx.tree_at(
            lambda s: [getattr(s, name) for name in parts], self, list(parts.values()), is_leaf=lambda x: x is None
        )

    def including(self: Same, names: Iterable[str]) -> Same:
        """The same, with the default of any optional part that `names` mention."""
        if self.routing is not None or not any(name.startswith("routing.") for name in names):
            return self
        return self.with_parts(routing=Routing(np.zeros((), self.dtype)))

    def as_arrays(self: Same) -> Same:
        """The same with every number an array of one floating type, the widest among them."""
        numbers = numbers_in(self)
        dtype = jnp.result_type(float, *filter(eqx.is_inexact_array, numbers.values()))
        others = {
            path: jnp.asarray(leaf, dtype) if is_traced(leaf) else on_device(np.asarray(leaf, dtype))
            for path, leaf in numbers.items()
            if not (isinstance(leaf, jax.Array) and leaf.dtype == dtype and not leaf.weak_type)
        }
        return with_numbers(self, others) if others else self

    def _rules_of(self, **kinds: type) -> Rules:
        for name, kind in kinds.items():
            part = getattr(self, name)
            if not isinstance(part, kind):
                raise InputError(f"A scenario's {name} must be a {kind.__name__}, not {part!r}.")
            yield from part.rules()


class AbstractProblem(UnderLaws):
    """What a problem is. Reports, fits, derivatives and samples each ask for more by a small class of their own."""

    @property
    @abc.abstractmethod
    def people(self) -> Any:
        """How many people take part, arrivals included."""

    def head_count(self) -> float:
        """`people` as a plain number. It compiles nothing, and is not for use under `jit`."""
        return float(self.on_host().people)

    @property
    @abc.abstractmethod
    def exit_names(self) -> tuple[str, ...]:
        """A name for each row of a solution's counts."""

    @abc.abstractmethod
    def solve(self, method: Any, times: Float[Array, " times"] | None = None, history: bool = False) -> Run:
        """Run until all are out. It is traced, and must be differentiable. Users call `simulate`.

        Args:
            method: What `discretise` gave.
            times: Seconds at which to take snapshots, in any order.
            history: Whether to keep the states of the whole run.
        """

    def parameters(self) -> dict[str, Parameter]:
        """What each number is, by dotted name. By default the fields' annotations say so."""
        return declared_in(self)

    def rules(self) -> Rules:
        """Pairs of a condition and what to say when it fails. Only operators, so NumPy and JAX can both run them."""
        yield from self._rules_of(speed=SpeedLaw, cost=CostLaw, doors=Doors)

    def discretise(
        self, method: Any = None, ranges: Any = None, resolution: int | None = None, use: Use = "quick"
    ) -> Any:
        """The `Method` to solve with. One that is not for this kind is refused.

        Args:
            method: A method, which is kept; the name of one; or None for the default.
            ranges: The values that each dotted name will take, over which the method must hold.
            resolution: Its particles or cells, if not the default.
            use: What it is for.
        """
        if not isinstance(method, Grid | None) and method != "grid":
            name = getattr(method, "name", method)
            raise InputError(f"The method {name!r} is for corridors. A {type(self).__name__.lower()} takes the grid.")
        return method if isinstance(method, Grid) else Grid(CELLS if resolution is None else resolution)

    def solution(self, method: Method, run: Run) -> Evacuation:
        """What `simulate` returns."""
        return Evacuation(self, method, run.status, run.outflow, run.snapshots)

    def figures(self) -> dict[str, str]:
        """The unit of each figure that can be differentiated, by name."""
        out = dict.fromkeys(map(self.out_figure, self.exit_names), "people")
        return dict.fromkeys((*TIMES, "egress_quantile"), "s") | out

    def figure_named(self, name: str) -> str:
        """One of its `figures`, as it is properly spelt."""
        known = self.figures()
        if not (found := [own for own in (name, *known) if own in known and own.casefold() == name.casefold()]):
            cure = "It needs [[hazards]]." if name in OF_HAZARDS else suggestion(name, known)
            raise InputError(f"There is no quantity {name!r}. {cure}")
        return found[0]

    def measuring(self: Measured, names: Iterable[str]) -> Measured:
        """The same, but one solve gives these of its `figures`, and they are among its `figure_names`."""
        for name in names:
            self.figure_named(name)
        return self

    def doubts(self, solved: Any) -> list[str]:
        """Warnings about the figures in a sweep's table."""
        return []

    @property
    def open_exits(self) -> tuple[int, ...]:
        """The rows by which people can leave."""
        return tuple(range(len(self.exit_names)))

    @property
    def counted_places(self) -> tuple[str, ...]:
        """Where a `Drill` may count people."""
        return self.exit_names

    @property
    def has_choice(self) -> bool:
        """Whether anyone can choose between two ways."""
        return False

    @property
    def inflows(self) -> tuple[Any, ...]:
        """Each stream of `Arrivals`."""
        return ()

    def out_figure(self, exit_name: str) -> str:
        """What the people who leave by an exit are called among the figures."""
        return f"out.{exit_name}"

    @property
    def figure_names(self) -> tuple[str, ...]:
        """The headline figures of a solution. Only with arrivals is there a transit time of its own."""
        return (*TIMES[:2], *map(self.out_figure, self.exit_names), *(TIMES[2:] if self.inflows else ()))
