"""Names for components that have none of their own."""

from collections.abc import Iterable


def distinct(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """The names, with a number after each that is already in use."""
    used, last, result = set(taken), dict[str, int](), []
    for name in names:
        unique = name
        while unique in used:
            last[name] = last.get(name, 1) + 1
            unique = f"{name} #{last[name]}"
        used.add(unique)
        result.append(unique)
    return result
