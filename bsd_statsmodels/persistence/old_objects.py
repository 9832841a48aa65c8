"""What old pickles name and nothing else needs, such as a class of law for each kind of model."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults

from .._utils.arrays import Flags, Floats
from ..components.fatigue.model import Failing, RandomLimits
from ..components.groups.model import Marginal
from ..data.formula.fitted import FittedFormula
from ..data.new_rows import as_table
from ..distribution.law import Law
from ..distribution.model import shifted
from ..distribution.scipy_distribution import TruncatedFloorDistribution


def _with_components(law: Law, held: dict[str, Any]) -> Law:
    """Wrap a family's law in whatever else an old object held."""
    model = law.model
    if (curve := held.get("curve")) is not None:
        kind = RandomLimits if "share" in held else Failing
        inner = shifted(model.base, curve.level).base
        return law.of(kind(inner, curve.slope, curve.stress, curve.limit, sd=curve.sd))
    if held.get("share") is not None:
        model = held["share"].around(model, np.asarray(held["logit"], float), law.recording)
    if "effects" in held:
        model = Marginal(model, held["effects"], np.asarray(held["group"], float))
    return law.of(model)


class OldLaw(Law):
    """Any of those classes. It opens as a :class:`Law`."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        vars(self).update(model=_with_components(self, state).model)
        object.__setattr__(self, "__class__", Law)


class OldDistribution(TruncatedFloorDistribution):
    """floor(T), whose first shapes are any group's parameter and then the logit of any share."""

    def _own(self, args: tuple[Floats, ...]) -> dict[str, Floats]:
        return dict(zip(["group"] * hasattr(self, "effects") + ["logit"], args, strict=False))

    def _argcheck(self, *args: Floats) -> Flags:
        own = self._own(args)
        return np.asarray(np.isfinite(sum(own.values())) & super()._argcheck(*args[len(own) :]))

    def _law(self, args: tuple[Floats, ...], **named: Floats) -> Law:
        own = self._own(args)
        return _with_components(super()._law(args[len(own) :]), vars(self) | own)


def _for_new_rows(
    results: LikelihoodModelResults,
    method: str,
    formula: FittedFormula,
    exog: object = None,
    transform: bool = True,
    *args: object,
    **kwargs: object,
) -> object:
    """Serve statsmodels' own results in an old table of families, for a frame of new rows."""
    if transform and exog is not None:
        frame = as_table(exog, formula.terms.columns)
        design = np.where(formula.needs_empty_cell(frame)[:, None], np.nan, formula.apply(frame))
        exog = pd.DataFrame(design, frame.index, formula.names)
    return getattr(results, method)(exog, False, *args, **kwargs)
