"""A supremum that the likelihood reaches only as some coefficients run to infinity.

A level without failures is the usual case: the longer its lives, the likelier its rows, up to
certainty. Those rows then add nothing, so the other rows fix all else as if they were alone. The
search stops where the rest of the way is worth under 1e-8, and the directions that it was running
in are held there. A quantity is determined if it does not move along them.
"""

from dataclasses import dataclass

import numpy as np

from .._utils.arrays import Flags, Floats
from ..likelihood.constraints import Constraints
from ..likelihood.layout import Layout

# A quantity runs off if a unit step along the edge moves it by this fraction of its error.
_MOVES = 1e-3


@dataclass(frozen=True)
class Edge:
    """The directions in which a fit runs off, and its covariances while those are held."""

    #: Columns in the coordinates ``x``, each of which moves some row's linear predictor by 1.
    directions: Floats
    #: Of ``params``: if the model is right, and as asked for.
    model_cov: Floats
    cov: Floats

    def moves(self, gradients: Floats) -> Floats:
        """Return how far such a step can move each quantity, given its gradient in ``x``."""
        return np.asarray(np.abs(gradients @ self.directions).max(axis=-1))

    def runs_off(self, gradients: Floats, variances: Floats) -> Flags:
        """Return which of those are not determined, given their variances while it is held."""
        return np.asarray(self.moves(gradients) ** 2 > _MOVES**2 * np.abs(variances))

    def held(self, layout: Layout, params: Floats) -> Layout:
        """Return the layout in which ``params`` cannot move along the edge, and so is a maximum."""
        matrix = self.directions.T @ layout.from_linear
        values, own = matrix @ params, layout.constraints
        if own is not None:
            matrix, values = np.vstack([own.matrix, matrix]), np.r_[own.values, values]
        return layout.constrained(Constraints.reduced(matrix, values))
