"""Option values that are more than one number."""

import math
from collections.abc import Sequence

from hughes_jax import limits
from hughes_jax.errors import InputError


def _numbers(text: str, separator: str, option: str) -> list[float]:
    try:
        values = [float(part) for part in text.split(separator)]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise InputError(f"{option}: cannot read {text!r}. Write values as 0.5,1,2 or a range as LOW:HIGH:COUNT.")
    return values


def values(text: str, option: str, limit: int = limits.SCENARIOS) -> list[float]:
    """A list `0.5,1,2`, or `LOW:HIGH:COUNT` evenly spaced values."""
    if ":" not in text:
        limits.require_within(text.count(",") + 1, limit, f"values of {option}", "Use fewer.")
        return _numbers(text, ",", option)
    parts = _numbers(text, ":", option)
    if len(parts) != 3 or parts[2] < 2 or parts[2] % 1:
        raise InputError(f"{option}: a range is LOW:HIGH:COUNT, with a whole count of at least 2, not {text!r}.")
    low, high, count = parts[0], parts[1], int(parts[2])
    limits.require_within(count, limit, f"values of {option}", "Use fewer.")
    return [float(f"{low + (high - low) * k / (count - 1):.15g}") for k in range(count)]


def times(text: str | None, option: str) -> list[float]:
    """Times in seconds, none of them negative."""
    found = [] if text is None else values(text, option, limits.TIMES)
    if any(time < 0 for time in found):
        raise InputError(f"{option}: times count from the start, so they cannot be negative.")
    return found


def varied(specifications: Sequence[str], sampled: bool) -> dict[str, list[float]]:
    """Each `NAME=VALUES` of a grid, or `NAME=LOW:HIGH` of a sample."""
    axes = {}
    for specification in specifications:
        name, equals, text = (part.strip() for part in specification.partition("="))
        if not equals or name in axes:
            raise InputError(
                f"--vary {specification}: write NAME=VALUES, such as speed.free_speed=1:1.5:6, once a name."
            )
        axes[name] = _numbers(text, ":", "--vary") if sampled else values(text, "--vary")
        if sampled and len(axes[name]) != 2:
            raise InputError(f"--vary {specification}: with --sample, write the range as LOW:HIGH.")
    return axes
