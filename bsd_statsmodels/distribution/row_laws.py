"""Laws that SciPy looks up by row, so that it needs to know nothing of their parameters."""

from dataclasses import replace

import numpy as np

from .._utils.arrays import Flags, Floats
from ..families.order import OrderStatistic
from .family_model import FamilyModel
from .law import Law
from .scipy_distribution import check_order_statistic


class RowLaws:
    """Some laws, each under a number."""

    def __init__(self, law: Law) -> None:
        self.law, self._flat = law, law.flattened()
        self.rows = np.arange(self._flat.scale.size).reshape(law.shape)

    def are_known(self, row: Floats) -> Flags:
        """Return which of these rows had every value that their law needs."""
        return np.asarray(~np.isnan(self.at(row).scale))

    def at(self, row: Floats) -> Law:
        """Return the laws of these rows."""
        return self._flat[np.asarray(row).astype(np.intp)]

    def order_statistic(self, i: int, n: int) -> Law:
        """Return the laws of the ``i``-th smallest of ``n`` responses."""
        check_order_statistic(
            i, n, isinstance(self.law.model, FamilyModel) and not np.any(self.law.entry)
        )
        return self.law.of(
            replace(self.law.model.base, family=OrderStatistic(self.law.family, int(i), int(n)))
        )

    def describe(self) -> str:
        """Name the family, and show its parameters."""
        law = self.law
        named = zip((*law.family.shape_names, "scale"), (*law.shapes, law.scale), strict=True)
        shown = ", ".join(
            f"{name}={np.array2string(np.asarray(v), precision=4, threshold=4, edgeitems=2)}"
            for name, v in named
        )
        rounding = "" if law.recording.continuous else f", rounding={law.recording.rounding!r}"
        return f"{law.family.name}({shown}, resolution={law.recording.resolution:g}{rounding})"
