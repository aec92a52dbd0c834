"""Several processes on one sweep. They meet before the solvers are imported, since that starts JAX's backend."""

import contextlib
import os
import sys
from collections.abc import Iterator

import jax
import numpy as np
from jax.experimental import multihost_utils

from hughes_jax.errors import InputError, listed


def join(address: str, count: int, index: int) -> None:
    """Meet the other processes."""
    if not (0 <= index < count and address.rpartition(":")[2].isdigit()):
        raise InputError("--distributed takes HOST:PORT, the number of processes, and this one's index from 0.")
    # The transport greets on the process's standard output, which is for the result alone.
    results = os.dup(1)
    os.dup2(2, 1)
    sys.stdout = os.fdopen(results, "w")
    # Left to itself, JAX listens on every interface and probes for a cluster.
    jax.distributed.initialize(
        address, count, index, cluster_detection_method="deactivate", coordinator_bind_address=address
    )


def _from_all(values: list[int]) -> np.ndarray:
    own = np.array(values, np.int32)
    return own[None] if jax.process_count() == 1 else np.asarray(multihost_utils.process_allgather(own))


@contextlib.contextmanager
def all_or_none() -> Iterator[None]:
    """If one process refuses its inputs within, all stop, where the others would wait for it."""
    try:
        yield
    except (InputError, OSError):
        _from_all([1])
        raise
    if (failed := np.flatnonzero(_from_all([0]))).size:
        raise InputError(f"Process {listed(failed)} refused its inputs. See its message.")


def require_same(digest: str) -> None:
    """Refuse processes whose inputs have another `digest` than those of process 0."""
    digests = _from_all(list(bytes.fromhex(digest)))
    if (others := np.flatnonzero(np.any(digests != digests[:1], axis=1))).size:
        raise InputError(
            f"The inputs of process {listed(others)} differ from those of process 0. Give every process the same "
            "scenario, fit, table, options and version."
        )


def from_first(number: int) -> int:
    """The `number` of process 0."""
    return int(_from_all([number])[0, 0])
