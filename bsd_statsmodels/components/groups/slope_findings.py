"""What is said of a random slope: columns that cannot have one, and fits on a bound."""

from collections.abc import Sequence

import numpy as np

from ..._utils.arrays import Floats
from ...likelihood.layout import Layout
from ...likelihood.observations import Observations
from .model import COLUMN

# A covariate varies within groups if its scatter there is this fraction of its whole scatter.
_VARIES = 1e-9
# Past this many deviations from 0, group_corr would be too near to 1 to hold its digits.
_FARTHEST = 1e6

NO_MAXIMUM = (
    "the groups' intercepts and slopes cannot be told from each other, or from the scatter within "
    "groups. That happens if the groups have only one or two rows each, or if each lies on a line "
    "of its own. Leave out re_formula and exog_re, or use larger groups."
)


def moments_of_column(rows: Observations, names: Sequence[str]) -> tuple[float, float]:
    """Return the mean and the deviation of the slope's column, or say why it cannot have one."""
    assert rows.groups is not None
    live = rows.take(rows.counts > 0)
    matrix, groups, counts = (
        live.design(COLUMN).toarray(),
        rows.groups[rows.counts > 0],
        live.counts,
    )
    is_intercept = np.all(matrix == 1, axis=0) & (np.cumsum(np.all(matrix == 1, axis=0)) == 1)
    slopes = [name for name, is_one in zip(names, is_intercept, strict=True) if not is_one]
    if len(slopes) > 1:
        raise ValueError(
            f"A random slope is for one column, and here are {len(slopes)}: {slopes[:4]}. Keep "
            "one number, or a factor of two levels. Of more levels, take one against the rest, as "
            "in re_formula=\"~ I(f == 'a')\"; or give each an effect in each group, with "
            "groups='g/f'."
        )
    z = matrix[:, is_intercept.argmin()]
    mean = np.average(z, weights=counts)
    sd, sizes = np.sqrt(np.average((z - mean) ** 2, weights=counts)), np.bincount(groups)
    within = z - mean - (np.bincount(groups, z - mean) / np.maximum(sizes, 1))[groups]
    name = (slopes or names)[0]
    if np.abs(within).max() <= _VARIES * sd or not np.ptp(z):
        raise ValueError(
            f"{name!r} is constant within every group, so no group has a slope in it. Keep it in "
            "the formula alone, and leave out re_formula and exog_re."
        )
    if abs(mean) > _FARTHEST * sd:
        raise ValueError(
            f"{name!r} lies so far from 0 that group_sd, which is at 0, would say nothing. "
            f"Subtract a typical value, such as {mean:.10g}."
        )
    return float(mean), float(sd)


def notes(layout: Layout, x: Floats) -> list[str]:
    """Return the note on a fit that is on a bound."""
    no_intercept, no_slope, in_line = layout.on_bounds(x)[layout.first_shared :]
    if no_intercept or no_slope:
        names = " and ".join(["group_sd"] * int(no_intercept) + ["slope_sd"] * int(no_slope))
        subject = "are estimated as 0, on their" if "and" in names else "is estimated as 0, on its"
        return [
            f"{names} {subject} bound: the groups differ there no more than chance would make "
            "them. The errors are those of the fit without that, and group_corr has no meaning."
        ]
    if in_line:
        return [
            f"group_corr is estimated as {layout.params(x)[-1]:g}, on its bound: each group's "
            "slope follows from its intercept. That is common with few groups, or slopes that "
            "differ little. It is a true maximum, and the standard errors take it as fixed."
        ]
    return []
