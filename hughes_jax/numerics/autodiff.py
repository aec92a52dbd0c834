"""Control over how a solve is differentiated: in both modes, or not at all."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NoReturn, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from hughes_jax.core.checked import Filtered
from hughes_jax.core.platform import is_pretending
from hughes_jax.errors import InputError

In = TypeVar("In")
Out = TypeVar("Out")
LinearMap = Callable[[list[Any], list[Any]], list[Any]]

# diffrax makes the caller choose between forward and reverse mode, as a loop of unknown length cannot be transposed.
# This primitive is a linear map that brings its own transpose, so the choice falls to JAX. It does the job of
# `jax.custom_derivatives.linear_call`, which cannot be batched.
_linear = Primitive("hughes_jax_linear_map")
_linear.multiple_results = True


def _evaluate(*args: Any, apply: LinearMap, constants: int, **_: Any) -> list[Any]:
    return apply(list(args[:constants]), list(args[constants:]))


def _shapes(*_: Any, results: tuple[jax.ShapeDtypeStruct, ...], **__: Any) -> list[Any]:
    return [jax.core.ShapedArray(result.shape, result.dtype) for result in results]  # pyright: ignore


def _like(arrays: Any, batch: tuple[int, ...] = ()) -> tuple[jax.ShapeDtypeStruct, ...]:
    return tuple(jax.ShapeDtypeStruct(batch + leaf.shape, leaf.dtype) for leaf in jax.tree.leaves(arrays))


def _transpose(cotangents: Sequence[Any], *args: Any, transpose: LinearMap, constants: int, **_: Any) -> list[Any]:
    results = transpose(list(args[:constants]), [ad.instantiate_zeros(cotangent) for cotangent in cotangents])
    wanted = [ad.is_undefined_primal(arg) for arg in args[constants:]]
    return [None] * constants + [result if want else None for result, want in zip(results, wanted, strict=True)]


def _batch(
    args: Sequence[Any],
    axes: Sequence[int | None],
    *,
    apply: LinearMap,
    transpose: LinearMap,
    constants: int,
    results: Any,
) -> tuple[list[Any], list[int]]:
    size = next(arg.shape[axis] for arg, axis in zip(args, axes, strict=True) if axis is not None)
    linear = [batching.bdim_at_front(arg, axis, size) for arg, axis in zip(args, axes, strict=True)][constants:]
    in_axes = (list(axes[:constants]), 0)
    batched = _linear.bind(
        *args[:constants],
        *linear,
        apply=jax.vmap(apply, in_axes),
        transpose=jax.vmap(transpose, in_axes),
        constants=constants,
        results=_like(results, (size,)),
    )
    return batched, [0] * len(batched)


_linear.def_impl(_evaluate)
_linear.def_abstract_eval(_shapes)
mlir.register_lowering(_linear, mlir.lower_fun(_evaluate, multiple_results=True))
ad.primitive_transposes[_linear] = _transpose
batching.primitive_batchers[_linear] = _batch


def in_both_modes(forward: Callable[[In], Out], reverse: Callable[[In], Out]) -> Callable[[In], Out]:
    """One function from two equal ones, of which one supports `jvp` and the other `vjp`."""
    function = jax.custom_jvp(forward)

    @functools.partial(function.defjvp, symbolic_zeros=True)
    def _(primals: tuple[In], tangents: tuple[In]) -> tuple[Out, Out]:
        # Inputs that nothing is differentiated by stay out of it, which spares their sums at every step.
        is_varied = jax.tree.map(lambda tangent: not isinstance(tangent, SymbolicZero), tangents)
        varied, fixed = eqx.partition(_first_order_only(primals), is_varied)
        result, pullback = jax.vjp(lambda varied: reverse(*eqx.combine(varied, fixed)), varied)
        constants, constants_tree = jax.tree.flatten((varied, fixed, pullback))
        inputs, in_tree = jax.tree.flatten(eqx.filter(tangents, is_varied))
        out_tree = jax.tree.structure(result)

        def apply(constants: list[Any], inputs: list[Any]) -> list[Any]:
            varied, fixed, _ = jax.tree.unflatten(constants_tree, constants)
            tangent = jax.tree.unflatten(in_tree, inputs)
            return jax.tree.leaves(
                jax.jvp(lambda varied: forward(*eqx.combine(varied, fixed)), (varied,), (tangent,))[1]
            )

        def transpose(constants: list[Any], outputs: list[Any]) -> list[Any]:
            *_, pullback = jax.tree.unflatten(constants_tree, constants)
            return jax.tree.leaves(pullback(jax.tree.unflatten(out_tree, outputs)))

        outputs = _linear.bind(
            *constants, *inputs, apply=apply, transpose=transpose, constants=len(constants), results=_like(result)
        )
        return result, jax.tree.unflatten(out_tree, outputs)

    return function


def with_transpose(apply: Callable[..., Array], transpose: Callable[..., Array]) -> Callable[..., Array]:
    """A linear map of one array, with a transpose that is cheaper than the one that JAX would derive.

    Further arguments are arrays of indices, which both functions are given.
    """
    function = jax.custom_jvp(apply)
    maps = {"apply": lambda cs, xs: [apply(xs[0], *cs)], "transpose": lambda cs, ys: [transpose(ys[0], *cs)]}

    @function.defjvp
    def _(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
        result, indices = function(*primals), primals[1:]
        return result, _linear.bind(*indices, tangents[0], **maps, constants=len(indices), results=_like(result))[0]

    return function


def _through_a_window(values: Array) -> Array:
    window, padding = (2, *[1] * values.ndim), ((0, 1), *[(0, 0)] * values.ndim)
    return jax.lax.reduce_window(values[None], 0.0, jax.lax.add, window, [1] * len(window), padding)[0]


_once = Primitive("hughes_jax_computed_once")
_once.def_impl(lambda values: values)
_once.def_abstract_eval(lambda values: values)
mlir.register_lowering(_once, lambda _, values: [values])
mlir.register_lowering(_once, mlir.lower_fun(_through_a_window, multiple_results=False), platform="cpu")
ad.deflinear2(_once, lambda cotangent, _: [_once.bind(cotangent)])
batching.defvectorized(_once)


def computed_once(values: Any) -> Array:
    """The same vector, held in memory. On a CPU, XLA would otherwise repeat all that made it in each use."""
    return jnp.asarray(values) if is_pretending() else _once.bind(jnp.asarray(values))


def refuse_derivative(tree: In, reason: str) -> In:
    """Return `tree`, but raise `InputError` with `reason` if anything is differentiated through it."""
    identity = jax.custom_jvp(lambda tree: tree)

    @identity.defjvp
    def _(primals: Any, tangents: Any) -> NoReturn:
        raise InputError(reason)

    return identity(Filtered.of(tree)).value


def _first_order_only(tree: In) -> In:
    return refuse_derivative(tree, "Second derivatives of a solve are not supported: they do not match the continuum.")
