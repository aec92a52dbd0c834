"""Names with a `*`, which stands for any text."""

from collections.abc import Iterable
from fnmatch import fnmatchcase


def matching(pattern: str, names: Iterable[str]) -> list[str]:
    """The `names` that fit, in any letter case. A name that itself holds a `*` means only itself."""
    names = list(names)
    if "*" not in pattern or pattern in names:
        return [name for name in names if name == pattern]
    escaped = pattern.casefold().replace("[", "[[]").replace("?", "[?]")
    return [name for name in names if fnmatchcase(name.casefold(), escaped)]
