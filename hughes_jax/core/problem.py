"""The interface of every kind of problem. The verbs know nothing else."""

import abc
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hughes_jax.core.checked import Checked, Rules, is_traced, on_device, to_host
from hughes_jax.core.cost import CostLaw
from hughes_jax.core.derivatives import Derivatives, Differentiation
from hughes_jax.core.doors import Doors
from hughes_jax.core.evidence import THROUGH, Evidence, Weights, drill_evidence
from hughes_jax.core.explaining import ranked
from hughes_jax.core.leaves import Parameter, Slot, declared_in, numbers_in, with_numbers
from hughes_jax.core.measurements import ALL
from hughes_jax.core.method import Grid, Method
from hughes_jax.core.parameters import named_values
from hughes_jax.core.routing import Routing
from hughes_jax.core.solution import TIMES, Evacuation, Run
from hughes_jax.core.speed import SpeedLaw
from hughes_jax.core.views import (
    Request,
    Section,
    View,
    inputs_section,
    view_of_ranking,
    view_of_run,
)
from hughes_jax.errors import InputError

if TYPE_CHECKING:  # pyright would take them for the first arguments of every subclass
    from typing import ClassVar as AbstractVar
else:
    from equinox import AbstractVar

Same = TypeVar("Same", bound="Problem")  # for typing.Self, which the tests' type checker refuses
Use = Literal["quick", "fine", "sampling"]
"""What a method is wanted for: a quick answer, a result to report or to differentiate, or many solves."""
CELLS = 500


class Problem(Checked):
    """A place, the people in it, and the laws by which they walk and choose their way.

    A kind of your own needs the fields `speed`, `cost`, `doors` and `routing`, and `people`, `exit_names` and `solve`.
    All else has a default.
    """

    speed: AbstractVar[SpeedLaw]
    cost: AbstractVar[CostLaw]
    doors: AbstractVar[Doors]
    routing: AbstractVar[Routing | None]

    @property
    @abc.abstractmethod
    def people(self) -> Any:
        """How many people take part, arrivals included."""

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

    def for_program(self, method: Any) -> tuple["Problem", Method]:
        """What a compiled program is given in place of the problem and its method, if that lets others share it."""
        return self, method

    @classmethod
    def padded_alike(cls, problems: Sequence[Any]) -> Sequence["Problem"]:
        """Problems of this kind with arrays of the same shapes, as far as padding can make them so."""
        return problems

    def grain(self, method: Any) -> float:
        """The metres after which a "place" lies among the cells as it did before; 0 if that makes no difference."""
        return 0.0

    def with_progress(self, method: Any) -> Any:
        """The method, made to report how far it has got if the solve is a long one."""
        return method

    def as_built(self: Same, names: Iterable[str]) -> Same | None:
        """The same with its shapes drawn anew to these parameters, to check a design. None if it has no shapes."""
        return None

    def solution(self, method: Method, run: Run) -> Evacuation:
        """What `simulate` returns."""
        return Evacuation(self, method, run.status, run.outflow, run.snapshots)

    def figures(self) -> dict[str, str]:
        """The unit of each figure that can be differentiated, by name."""
        out = dict.fromkeys(map(self.out_figure, self.exit_names), "people")
        return dict.fromkeys((*TIMES, "egress_quantile"), "s") | out

    def differentiation(self, method: Any, resolution: int | None) -> Differentiation:
        """How `sensitivity` is to differentiate it: by default on `simulate`'s grid and one twice as fine."""
        grid = self.discretise(method, resolution=resolution)
        is_default = resolution is None and not isinstance(method, Method)
        return Differentiation(self, Grid(2 * grid.cells) if is_default else grid)

    def explain(self, derivatives: Derivatives) -> Any:
        """The result of `sensitivity`, with its warnings and ranked changes."""
        return ranked(derivatives)

    def evidence(self, observation: Any, weights: Weights, runs: Sequence[Any] = ()) -> tuple["Problem", Evidence]:
        """What a fit solves for a run of this problem, and the terms of its loss.

        `runs` are all the pairs of a problem and its observation, so that they can be made to share a program.
        """
        return self, drill_evidence(observation, self.head_count(), weights)

    def predicted(self, solution: Any, term: str, where: Array) -> Array:
        """What a term of the `evidence` would have measured."""
        name = term.removeprefix(THROUGH)
        return solution.people_out(where).sum(axis=0) if name == ALL else solution.people_through(name, where)

    def predicted_map(self, solution: Any) -> Array | None:
        """Where people spent their time, if the run's `evidence` has a map."""
        return None

    def observe(self, tracks: Any, **options: Any) -> Any:
        """A run of this problem, from people's tracks. Users call `observe`."""
        raise InputError(f"Tracks are observed in a Corridor or on a Floor, not in a {type(self).__name__}.")

    def fittable(self) -> dict[str, Any]:
        """The values that a fit may free, by dotted name."""
        return named_values(self)

    def usually_fitted(self) -> tuple[str, ...]:
        """How the names begin that a fit frees by default."""
        return ("doors.specific_flow",) if self.has_door else ()

    def views(self, result: Any, request: Request) -> View:
        """Tables and pictures of a solution on the host, or of the result of `sensitivity`."""
        return view_of_run(result) if isinstance(result, Evacuation) else view_of_ranking(result)

    def remarks(self) -> View:
        """What is worth knowing beside any solution. It may take solves of its own."""
        return View({}, [])

    def inputs(self) -> list[Section]:
        """Every number that goes into a result, and what is assumed of this kind."""
        return [inputs_section(self, named_values(self))]

    def field_extent(self) -> np.ndarray:
        """The two ends of the line along which its snapshots have a density, in metres."""
        raise InputError(f"Density fields are for corridors. Leave them out for a {type(self).__name__.lower()}.")

    def with_drawn_delays(self: Same, seed: Any = 0) -> Same:
        """The same, but each person's delay is drawn from its law, by a parameter of the role "seed"."""
        return self

    @property
    def has_random_delays(self) -> bool:
        return False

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
    def has_door(self) -> bool:
        """Whether a door limits any flow."""
        return any(own.role == "door" for own in self.parameters().values())

    @property
    def inflows(self) -> tuple[Any, ...]:
        """Each stream of `Arrivals`."""
        return ()

    def out_figure(self, exit_name: str) -> str:
        """What the people who leave by an exit are called among the figures."""
        return f"out.{exit_name}"

    def slots(self, paths: Iterable[str] = ()) -> dict[str, Slot]:
        """Where each of the `parameters` lies."""
        return {name: own.slot for name, own in self.parameters().items()}

    @property
    def figure_names(self) -> tuple[str, ...]:
        """The headline figures of a solution. Only with arrivals is there a transit time of its own."""
        return (*TIMES[:2], *map(self.out_figure, self.exit_names), *(TIMES[2:] if self.inflows else ()))

    @property
    def dtype(self) -> Any:
        """The precision of its numbers, once `as_arrays` has made them alike."""
        return self.doors.specific_flow.dtype

    def on_host(self: Same) -> Same:
        """The same in NumPy arrays, with which nothing compiles. Not for use under `jit`."""
        return to_host(self)

    def head_count(self) -> float:
        """`people` as a plain number. It compiles nothing, and is not for use under `jit`."""
        return float(self.on_host().people)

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
