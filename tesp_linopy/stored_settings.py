"""The settings that an earlier run stored, read by a release that may have more keys."""

from collections.abc import Collection, Mapping
from typing import Any

from tesp_linopy.settings import CaseSettings, defaults


def with_defaults(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The stored network and case settings, with today's default for any key that they lack."""
    usual = defaults()
    return _merged({key: usual[key] for key in ("network", *CaseSettings.model_fields)}, stored)


def resumed(values: Mapping[str, Any], stored: Mapping[str, Any], named: Collection[str]) -> Any:
    """A run's settings, with the stored ones in place of those that are left at their defaults.

    `named` are the keys and groups that the user gave. They are kept even if they equal a default.
    """
    return _merged(values, _not_given(stored, values, defaults(), named, ""))


def _merged(below: Any, above: Any) -> Any:
    if not (isinstance(below, Mapping) and isinstance(above, Mapping)):
        return above
    return {**below, **{key: _merged(below.get(key), value) for key, value in above.items()}}


def _not_given(
    stored: Mapping[str, Any],
    values: Mapping[str, Any],
    usual: Mapping[str, Any],
    named: Collection[str],
    prefix: str,
) -> dict[str, Any]:
    """The stored values of the keys that the user neither named nor changed from the default."""
    kept = {}
    for key, earlier in stored.items():
        if prefix + key in named:
            continue
        now, default = values.get(key), usual.get(key)
        if all(isinstance(each, Mapping) for each in (earlier, now, default)):
            kept[key] = _not_given(earlier, values[key], usual[key], named, f"{prefix}{key}.")
        elif now == default:
            kept[key] = earlier
    return kept
