"""PyPSA's curved running costs."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tesp_linopy.inputs.curves import Curve, convex_curve, last_digit
from tesp_linopy.study import Floats
from tesp_linopy.study.curves import with_kinks

WITH_CURVES = ("Generator", "Link", "StorageUnit")
NEEDS_SIZE = (
    "a piecewise cost is per unit of p_nom, so as in PyPSA that must be fixed and finite. "
    "Set p_nom_extendable to false, or add 'ignore=[piecewise_curves]'"
)


def piecewise(c: Any) -> dict[str, pd.DataFrame]:
    return getattr(c, "piecewise", {})


def points_of(c: Any) -> dict[str, tuple[Floats, Floats]]:
    """By name: the shares of its size, and the cost per MWh on the way to each but the first."""
    frame, found = piecewise(c).get("marginal_cost"), {}
    for name in () if frame is None or frame.empty else frame.columns.unique("name"):
        assert frame is not None
        own = frame.xs(name, level="name", axis=1).dropna()
        is_cost = own.columns.get_level_values("attribute") == "marginal_cost"
        if len(own):
            found[name] = (
                own.to_numpy(float)[:, ~is_cost][:, 0],
                own.to_numpy(float)[1:, is_cost][:, 0],
            )
    return found


def curve_of(shares: Floats, slopes: Floats) -> Curve | None:
    """For a size of 1. None unless it is convex."""
    if not (slopes.size and (np.diff(shares) > 0).all() and np.isfinite([*shares, *slopes]).all()):
        return None
    cost = np.append(0, np.cumsum(slopes * np.diff(shares)))
    # A slope that is written as a whole number is meant as it stands.
    rounding = last_digit(slopes) % 1 * np.ptp(shares) / 4
    return convex_curve(shares, cost, rounding)


def lacks_size(data: xr.Dataset, c: Any) -> np.ndarray:
    """By component: whether it has a curve, but no fixed size that tells where the kinks are."""
    key = "power" if c.name == "StorageUnit" else "size"
    least, most = (data[f"{key}_{end}"].values for end in ("min", "max"))
    return np.isin(data["name"].values, list(points_of(c))) & ((least < most) | np.isinf(most))


def with_piecewise(data: xr.Dataset, c: Any) -> tuple[xr.Dataset, float]:
    """A curve takes the place of the marginal cost, and the power stays between its ends.

    Also returns the cost per hour that the curves have whatever the power.
    """
    points, names = points_of(c), data["name"].values
    is_unit, kinks, constant = c.name == "StorageUnit", {}, 0.0
    cost, size = ("discharge_cost", "power_max") if is_unit else ("cost", "size_max")
    for at in np.flatnonzero(np.isin(names, list(points)) & ~lacks_size(data, c)).tolist():
        shares, slopes = points[names[at]]
        curve, mw, own = curve_of(shares, slopes), float(data[size][at]), data["name"] == names[at]
        assert curve is not None
        kinks[at], constant = (curve.at * mw, curve.rise), constant + curve.constant * mw
        changes: dict[str, Any] = {cost: curve.slope}
        for key in ("discharge_max_pu",) if is_unit else ("min_pu", "max_pu"):
            changes[key] = data[key].clip(shares[0], shares[-1])
        data = data.assign({key: data[key].where(~own, value) for key, value in changes.items()})
    return with_kinks(data, kinks), constant
