"""Compiled programs, made once for each function and shape of arguments, and safe to call from several threads.

JAX's own cache spares the compiling but not the tracing, which takes as long. So a program that asks for it can have
whole executables kept on disk, under a digest of all that they depend on.
"""

import concurrent.futures
import contextlib
import functools
import hashlib
import io
import os
import pickle
import platform
import sys
import threading
import uuid
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, TypeVar

import equinox
import jax
from jax.experimental import serialize_executable

Function = TypeVar("Function", bound=Callable[..., Any])
QUICKLY: dict[str, Any] = {"xla_backend_optimization_level": 1, "xla_llvm_disable_expensive_passes": True}
_brief: set[Callable[..., Any]] = set()
_programs: dict[Hashable, concurrent.futures.Future] = {}
_lock = threading.Lock()
_tracing = threading.Lock()
_store: Path | None = None


def runs_briefly(function: Function) -> Function:
    """Mark a function that is run only a few times, so that compiling it quickly matters more than its speed."""
    _brief.add(function)
    return function


def keep_programs_in(folder: Path | None) -> None:
    """From now on, keep programs in `folder`."""
    global _store
    _store = folder


def is_storing() -> bool:
    """Whether programs are kept on disk."""
    return _store is not None


@functools.cache
def _surroundings() -> bytes:
    """The package's source, the libraries' versions, and the processor."""
    from importlib import metadata

    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.parent.rglob("*.py")):
        digest.update(path.read_bytes())
    versions = [metadata.version(name) for name in ("jaxlib", "diffrax", "optimistix", "numpy")]
    digest.update(
        repr((jax.__version__, equinox.__version__, versions, platform.uname(), platform.python_version())).encode()
    )
    with contextlib.suppress(OSError):
        digest.update(
            "".join(
                sorted({line for line in Path("/proc/cpuinfo").read_text().splitlines() if line.startswith("flags")})
            ).encode()
        )
    return digest.digest()


class _Pickler(pickle.Pickler):
    """Equinox marks absent fields by one object, which must come back as itself."""

    def persistent_id(self, obj: Any) -> str | None:
        return "absent" if obj is _absent() else None


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, pid: Any) -> Any:
        return _absent()


def _absent() -> Any:
    return sys.modules["equinox._module._flatten"].MISSING


def _serialised(program: Any) -> bytes:
    buffer = io.BytesIO()
    _Pickler(buffer).dump(serialize_executable.serialize(program))
    return buffer.getvalue()


def _compiled(function: Callable[..., Any], options: Hashable, arguments: Any, key: Hashable) -> Any:
    def fresh(name: str) -> Any:
        def named(*arguments: Any) -> Any:
            return function(options, *arguments)

        named.__name__ = name
        with _tracing:  # it holds Python's lock and compiling does not, so in turns they overlap
            lowered = jax.jit(named).lower(*arguments)
        return lowered.compile(QUICKLY if function in _brief else None)

    def is_foreign(node: Any) -> bool:
        return isinstance(node, equinox.Module) and not type(node).__module__.startswith("hughes_jax.")

    device = jax.local_devices()[0]
    has_own_law = any(map(is_foreign, jax.tree.leaves(arguments, is_leaf=is_foreign)))  # its code is in no digest
    if _store is None or has_own_law or device.platform != "cpu" or jax.process_count() > 1:
        return fresh(function.__name__)
    settings = (os.environ.get("XLA_FLAGS"), jax.device_count(), sorted(jax.config.values.items()))
    path = _store / f"{hashlib.sha256(_surroundings() + repr((key, settings)).encode()).hexdigest()}-program"
    with contextlib.suppress(Exception):  # whatever is wrong with a stored program, compiling it anew is right
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            os.utime(path)
            return serialize_executable.deserialize_and_load(
                *_Unpickler(io.BytesIO(stored[32:])).load(), execution_devices=[device]
            )
    # A name of its own keeps it from coming out of JAX's cache, whose executables lose their code when written again.
    program = fresh(f"{function.__name__}_{uuid.uuid4().hex}")
    with contextlib.suppress(Exception):  # without the store the next run is only slower
        path.parent.mkdir(parents=True, exist_ok=True)
        stored, temporary = (
            _serialised(program),
            path.with_suffix(f".{os.getpid()}-program"),
        )
        temporary.write_bytes(hashlib.sha256(stored).digest() + stored)
        temporary.replace(path)
    return program


def compiled(function: Callable[..., Any], options: Hashable, *arguments: Any) -> Callable[..., Any]:
    """`function(options, *arguments)` as a program that takes any arguments of the same shapes."""
    leaves, tree = jax.tree.flatten(arguments)
    types = tuple((aval.shape, aval.dtype.name, aval.weak_type) for aval in map(jax.typeof, leaves))
    key = (function.__module__, function.__qualname__, options, tree, types, jax.dtypes.canonicalize_dtype(float).name)
    with _lock:
        is_new, program = key not in _programs, _programs.setdefault(key, concurrent.futures.Future())
    if is_new:
        try:
            program.set_result(_compiled(function, options, arguments, key))
        except BaseException as error:
            _programs.pop(key).set_exception(error)
    return program.result()


def run_compiled(function: Callable[..., Any], options: Hashable, *arguments: Any) -> Any:
    """`function(options, *arguments)` as NumPy arrays. `options` are fixed in the program; `arguments` are traced."""
    return jax.device_get(compiled(function, options, *arguments)(*arguments))
