"""What statsmodels' helpers, such as ``Mediation``, need to build a model again.

They pass a model's ``_get_init_kwds()`` back to its class, with other arrays or another frame.
Among those keywords are the ``formula`` and, as ``model_spec``, all that was learned from the data.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel

from .._utils.pickles import TRUST
from ..components.means.component import ByMean
from ..data.keywords import DESIGN_KEYWORDS, ROW_KEYWORDS, Column, refuse_unexpected
from ..data.sample import Sample
from ..likelihood.designs import Dense


def init_keywords(model: GenericLikelihoodModel, sample: Sample) -> dict[str, object]:
    """Return the keywords with which the model's class gives the same model of the same rows."""
    designs = [keywords.matrix for role, keywords in DESIGN_KEYWORDS.items() if role != "scale"]
    names = [*ROW_KEYWORDS, *designs, "resolution", "rounding", "hurdle", "random_limit", "formula"]
    given = {name: value for name in names if (value := getattr(model, name, None)) is not None}
    if sample.states_scale or ByMean.keyword in sample.features:
        given["parametrization"] = sample.layout.acts_on
    if "exposure" in given:  # the attribute is logged
        given["exposure"] = np.exp(given["exposure"])
    for name in model._own:
        given[name] = getattr(model, name, sample.layout.base.fixed)
    return given | {"model_spec": sample}


def original(
    unknown: Mapping[str, object], taker: Callable[..., object], called: str
) -> Sample | None:
    """Return the sample that a helper has handed back, if any, and refuse other keywords."""
    if not isinstance(sample := unknown.get("model_spec"), Sample):
        refuse_unexpected(unknown, taker, called)
        return None
    sample.require("Mediation")
    if not sample.trusted:
        raise ValueError(f"This evaluates the saved formula anew, which could run code. {TRUST}")
    refuse_unexpected(unknown.keys() - {"formula", "model_spec"}, taker, called)
    return sample


def require_same_rows(sample: Sample, endog: Column) -> None:
    """Refuse responses that were resampled without the columns that go with them."""
    by_row = [name for name, source in sample.sources.items() if not isinstance(source, float)]
    by_row += ["groups"] * bool(sample.tally.groups)
    by_row += [
        DESIGN_KEYWORDS[each.role].matrix
        for each in sample.layout.designed[1:]
        if each.only_value is None
    ]
    if by_row and not np.array_equal(np.asarray(endog), sample.rows.responses):
        raise ValueError(
            f"These are not the fitted responses, but {by_row[0]}= is still that of the fitted "
            "rows. Resample whole rows with the results' bootstrap; with Mediation, use "
            "method='parametric'."
        )


def counterfactual(sample: Sample, data: object) -> Sample | None:
    """Return the fitted rows with other covariates, if ``data`` sets one to a single value.

    No model can be learned from such a frame, so the fitted levels and knots apply.
    """
    if not (isinstance(data, pd.DataFrame) and data.index.equals(sample.labels)):
        return None
    formula, fitted = sample.formulas["scale"], cast(pd.DataFrame, sample.frame)
    if not any(
        data[name].nunique() == 1 < fitted[name].nunique() for name in formula.terms.columns
    ):
        return None
    if formula.empty is not None and formula.needs_empty_cell(data).any():
        raise ValueError(formula.empty.warning)
    designs = {**sample.rows.designs, "scale": Dense(formula.apply(data))}
    return replace(sample, stored=replace(sample.rows, designs=designs), frame=data.copy())


def for_sandwiches(model: GenericLikelihoodModel, sample: Sample) -> GenericLikelihoodModel:
    """Return the model as ``statsmodels.stats.sandwich_covariance`` must see it.

    That module divides each line of ``score_obs`` by the root of ``freq_weights``. Those may be
    ``None`` or 0 here, and with groups the lines are not rows.
    """
    twin, weights = object.__new__(type(model)), model.freq_weights
    if weights is None or sample.group_labels is not None:
        weights = np.ones(1)  # it serves every line
    vars(twin).update(vars(model), freq_weights=weights + (weights == 0))
    return twin
