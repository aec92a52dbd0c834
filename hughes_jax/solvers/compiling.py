"""Compiled programs, made once for each function and shape of arguments, and safe to call from several threads."""

import threading
from collections.abc import Callable, Hashable
from typing import Any

import jax

_programs: dict[Hashable, Any] = {}
_lock = threading.Lock()


def run_compiled(function: Callable[..., Any], options: Hashable, *arguments: Any) -> Any:
    """`function(options, *arguments)` as NumPy arrays. `options` are fixed in the program; `arguments` are traced."""
    leaves, tree = jax.tree.flatten(arguments)
    key = (function, options, tree, tuple(map(jax.typeof, leaves)))
    with _lock:
        if key not in _programs:
            _programs[key] = jax.jit(function, static_argnums=0).lower(options, *arguments).compile()
    return jax.device_get(_programs[key](*arguments))
