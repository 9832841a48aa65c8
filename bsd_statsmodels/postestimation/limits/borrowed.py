"""Limits of any quantity from those of the parameters, so that they need no rows.

A quantity borrows from the parameter with which it has the highest correlation c. The rest of it is
independent of that parameter, and gets a t (Zou and Donner, 2008). In standard errors:

    the quantity's reach ** 2 = (c * the parameter's reach) ** 2 + (1 - c ** 2) * t ** 2
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..._utils.arrays import Floats, Integers, Numbers, quiet
from ...fit.allowance import Allowance
from .of_scatter import SCORES

# This many halvings of the range of the scores find one to 1e-13.
_HALVINGS = 48


@dataclass(frozen=True)
class Borrowed:
    """For each of a table of quantities, the parameter that it follows, and how closely."""

    #: Each parameter's reach at each of the scores, beside a last column of t.
    reaches: Floats
    nearest: Integers
    correlation: Floats

    @classmethod
    def of(
        cls, allowance: Allowance, gradients: Iterable[Floats], shape: tuple[int, ...]
    ) -> Borrowed | None:
        """Build from the table's gradients in the linear params, a column after another."""
        if allowance.reaches is None or (cov := allowance.model_cov) is None:
            return None
        nearest, correlation = [], []
        with quiet():
            for some in gradients:
                shared = some @ cov
                errors = np.sqrt(np.outer(np.sum(shared * some, axis=1), cov.diagonal()))
                own = np.clip(np.nan_to_num(shared / errors, posinf=0, neginf=0), -1, 1)
                nearest.append(np.abs(own).argmax(axis=1))
                correlation.append(own[np.arange(len(own)), nearest[-1]])
        places, c = (np.concatenate(each).reshape(shape[::-1]).T for each in (nearest, correlation))
        return cls(allowance.reaches, places, c)

    def reach(self, z: Numbers) -> Floats:
        """Return how many standard errors each limit lies above its estimate."""
        c = self.correlation
        place = np.interp(np.where(c < 0, -z, z), SCORES, np.arange(len(SCORES)))
        before, after = (
            self.reaches[f(place).astype(int), self.nearest] for f in (np.floor, np.ceil)
        )
        with quiet():  # a parameter may have no limit
            lent = np.where(before == after, before, before * (-place % 1) + after * (place % 1))
            rest = np.sqrt(1 - c**2) * np.interp(z, SCORES, self.reaches[:, -1])
            return np.asarray(np.sign(z) * np.hypot(np.where(c == 0, 0, c * lent), rest))

    def scores(self, reach: Numbers) -> Floats:
        """Undo :meth:`reach`."""
        side, low, high = (
            np.sign(np.nan_to_num(reach)),
            np.zeros(self.nearest.shape),
            np.full(1, SCORES[-1]),
        )
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_short = np.abs(self.reach(side * middle)) < np.abs(reach)
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        return np.asarray(np.sign(reach) * np.where(high == SCORES[-1], np.inf, low))
