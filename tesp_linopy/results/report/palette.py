"""A colour for each carrier: the usual one, where its name tells what it is."""

import re
from collections.abc import Iterable
from itertools import chain, cycle

SHED, SPILLED, LOST, UNUSED = "#d7191c", "#f4a6a0", "#b8bfc7", "#e3ecd2"
STORAGE = ("#1b9e77", "#8fd6b4", "#0b5d46", "#b5c94c")
_USUAL = {
    "solar|pv": ("#f6c945", "#fbe38e", "#dba81c"),
    "wind": ("#74b3e3", "#a9d2f0", "#4b8fcc", "#8f9fe0"),
    "hydro$|hydro[^g]|^ror$|river|water": ("#21618c", "#2e8ca3"),
    "nuclear": ("#a37fc2",),
    "coal|lignite": ("#6b625c", "#94785a"),
    "gas|^ng$|[co]cgt": ("#e8894a", "#f2b385"),
    "oil|diesel": ("#3b3340",),
    "bio|waste": ("#7d9440", "#a8b876"),
    "^other$|^generation$": ("#a9b7c6",),
}
_SPARE = ("#c97b9c", "#5fb0b7", "#c9a66b", "#7570b3", "#b5651d", "#8da0cb", "#e3b5d3", "#56707f")


def carrier_colours(carriers: Iterable[str]) -> dict[str, str]:
    spare = cycle(_SPARE)
    left = {pattern: chain(colours, spare) for pattern, colours in _USUAL.items()}
    return {
        name: next(next((left[key] for key in left if re.search(key, name, re.I)), spare))
        for name in sorted(carriers, key=lambda name: (len(name), name))
    }
