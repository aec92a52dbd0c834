"""Sizes past which the package refuses at once, rather than run out of memory or time."""

from hughes_jax.errors import InputError

DATA_FILE_BYTES = 2 * 10**9
TOML_FILE_BYTES = 20 * 10**6
RUNS = 1_000
MIN_PARTICLES = 8
PARTICLES = 100_000
STEPS = 200_000_000
SCENARIOS = 10_000_000


def require_within(count: int, limit: int, what: str, cure: str) -> None:
    """Refuse a `count` of `what` that is above `limit`."""
    if count > limit:
        raise InputError(f"{count:,} {what} is more than the limit of {limit:,}. {cure}")
