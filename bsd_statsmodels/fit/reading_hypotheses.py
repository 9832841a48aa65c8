"""Constraints as the caller gives them, checked against a layout."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import patsy
from numpy.typing import ArrayLike

from .._utils.arrays import Floats
from ..likelihood.component import Findings
from ..likelihood.constraints import Constraints
from ..likelihood.layout import Layout

#: Constraints in words, as a matrix, or as a matrix with its values.
Hypothesis: TypeAlias = str | Sequence[str] | ArrayLike | tuple[ArrayLike, ArrayLike]


def read_hypothesis(layout: Layout, given: Hypothesis) -> tuple[Floats, Floats]:
    """Return a matrix and a column of values, read the same way under both formula engines."""
    if isinstance(given, str):
        given = given.replace("`", "")
    try:
        read = patsy.DesignInfo(layout.labels).linear_constraint(given)
    except patsy.PatsyError as error:
        raise ValueError(f"{error}\nThe parameters are {layout.labels}.") from error
    return read.coefs, read.constants


def read_constraints(layout: Layout, given: Hypothesis) -> Constraints:
    """Return constraints under which this layout can be fitted, or say why it cannot."""
    constraints = Constraints.reduced(*read_hypothesis(layout, given))
    values = np.full(layout.size, np.nan)
    values[constraints.fixed] = constraints.fixed_values
    for predictor in layout.predictors:
        place = predictor.part.start
        if predictor.columns or not constraints.matrix[:, place].any():
            continue
        label, value = layout.labels[place], values[place]
        if np.isnan(value) and predictor.link == "identity" and predictor.least == -np.inf:
            continue
        if np.isnan(value):
            raise ValueError(
                f"{label} can be fixed, but not tied to other parameters. "
                "To tie the first shape's log, use shape_formula='~ 1'."
            )
        if not (value > 0 if predictor.link == "log" else value >= predictor.least):
            raise ValueError(f"The constraints make {label} {value:g}, but it must be above 0.")
        if predictor.link == "arcsine" and abs(value) > 1:
            raise ValueError(f"The constraints make {label} {value:g}, but it lies from -1 to 1.")
        low, high = predictor.bounds or (-np.inf, np.inf)
        if not low <= value <= high:
            raise ValueError(
                f"The constraints make {label} {value:g}, outside its range [{low:g}, {high:g}]. "
                f"Fix it with the model's keyword, {predictor.name}={value:g}."
            )
    for component in layout.having(Findings):
        component.check_fixed(layout, values)
    return constraints
