"""Reads snapshot names as dates."""

import re

import numpy as np
import pandas as pd

_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def dates_of(names: np.ndarray) -> pd.DatetimeIndex | None:
    """The names as dates. None unless all are distinct dates, with or without a time."""
    if not _DATE.match(names[0]):
        return None
    try:
        dates = pd.DatetimeIndex(pd.to_datetime(names, format="ISO8601")).tz_localize(None)
    except (ValueError, TypeError):
        return None
    return dates if dates.is_unique and not dates.hasnans else None
