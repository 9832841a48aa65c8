"""When the exponential of a coefficient is not the ratio of lives that it is taken for."""

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._utils.alerts import warn
from ..._utils.arrays import quiet
from ...data.identity import hashed_roles
from ...data.sample import Sample
from ...fit.record import Fit
from ...likelihood.predictor import Predictor


def about_shared_covariates(sample: Sample) -> list[str]:
    """Return a note if a covariate of the scale also moves the shape or a share."""
    layout = sample.layout
    for other in layout.regressions[1:]:
        if names := _in_both(sample, layout.scale, other):
            kind = "share" if other.link == "logit" else "population"
            part = "shape" if other is layout.shape else f"{other.name} {kind}"
            shared = f"The {part} depends on {', '.join(map(repr, names[:8]))} too"
            if layout.acts_on == "scale":
                return [
                    f"{shared}, so exp of a coefficient is a ratio of scales only, and not of "
                    "means or of every quantile. For those, use mean_ratios, or get_contrast."
                ]
            if other is not layout.shape:  # under a shape, they are ratios of means all the same
                return [
                    f"{shared}, so exp of a coefficient is a ratio of means outside that {kind} "
                    "only. For all units, use mean_ratios."
                ]
    return []


def life_ratios(fit: Fit, table: pd.DataFrame, of_scales: bool) -> pd.DataFrame:
    """Return ``exp`` of the scale's coefficients and limits, but for those that are no ratio."""
    sample, scale = fit.sample, fit.layout.scale
    with quiet():
        table.iloc[:, :3] = np.exp(table.iloc[:, :3])
    table["ratio"] = fit.limit_of(table["ratio"].to_numpy(), lambda f: np.exp(f.params[scale.part]))
    formula = sample.formulas.get("scale")
    if formula is not None and formula.empty is not None and formula.empty.confounded().any():
        warn(formula.empty.warning, ValueWarning)
        table[formula.empty.confounded()] = np.nan
    others = () if of_scales else fit.layout.regressions[1:]
    if shared := [name for other in others for name in _in_both(sample, scale, other)]:
        warn(
            f"Another formula depends on {', '.join(map(repr, shared[:8]))} too, so no one "
            "factor multiplies every life, and those lines are NaN. For ratios of scales, pass "
            "which='scale'. For means or quantiles, use mean_ratios or get_contrast.",
            ValueWarning,
        )
        table[table.index.isin(shared) | (formula is not None and formula.columns_with(shared))] = (
            np.nan
        )
    return table


def _in_both(sample: Sample, scale: Predictor, other: Predictor) -> list[str]:
    """Return the variables that two formulas share or, for ready designs, the equal columns."""
    if {scale.role, other.role} <= sample.formulas.keys():
        ours, theirs = (sample.formulas[each.role].terms.columns for each in (scale, other))
        return [name for name in ours if name in theirs]
    if other.only_value is not None or (hashes := sample.design_hashes()) is None:
        return []
    roles = hashed_roles(sample.layout.covariates)
    by_role = dict(zip(roles, hashes[1:], strict=True))
    columns = enumerate(zip(scale.columns, by_role[scale.role], strict=True))
    return [
        name
        for place, (name, hashed) in columns
        if hashed in by_role[other.role] and place != scale.constant_column
    ]
