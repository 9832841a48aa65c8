"""The families as a scikit-learn regressor, over the solver of ``fit_regularized``."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data
from statsmodels.tools.sm_exceptions import ValueWarning

from .._utils.alerts import check_choice, warn
from .._utils.arrays import Floats, quiet
from .._utils.limits import MAX_COLUMNS, MAX_DESIGN, MAX_UNITS
from ..api import saving
from ..data import columns, inputs
from ..data.assembly import from_arrays
from ..data.intervals import observe
from ..data.keywords import Keywords
from ..data.new_rows import NewRows
from ..data.sample import NO_ROWS
from ..families.base import Family
from ..fit import fitting
from ..likelihood.blocks import intervals_of, weighted
from ..likelihood.observations import Observations
from ..penalties import path
from ..penalties.elastic_net import ElasticNet
from ..penalties.problem import Columns, Problem
from ..postestimation.predictions import delta_method
from ..postestimation.predictions.quantities import Quantity

_FORMS_OF_Y = (
    "Give a vector of lives or counts; records of an event flag and a time, as scikit-survival's "
    "Surv.from_arrays makes; or two columns of lower and upper ends, with inf for a running unit."
)


def _read_y(y: ArrayLike | None) -> tuple[Floats, dict[str, Any]]:
    """Return the responses, and the model's keywords that go with them."""
    endog, keywords = _split_y(y)
    # A blank start before a finite end is a failure before the first look.
    upper = keywords.get("upper", np.inf)
    if np.any(missing := (pd.isna(endog) & (upper == np.inf)) | np.isnan(upper)):
        raise ValueError(
            f"Input y contains NaN, first in row {missing.argmax()}. Leave such rows out of X and "
            "y. For a unit that is still running, the upper end is inf."
        )
    return endog, keywords


def _split_y(y: ArrayLike | None) -> tuple[Floats, dict[str, Any]]:
    if y is None:
        raise ValueError(
            f"LifetimeRegressor requires y to be passed, but the target y is None. {_FORMS_OF_Y}"
        )
    values = np.asarray(y)
    if fields := values.dtype.names:
        flags = [name for name in fields if values.dtype[name].kind == "b"]
        if len(fields) == 2 and len(flags) == 1:
            return values[fields[fields[0] == flags[0]]], {"event": values[flags[0]]}
    elif values.ndim == 1 or values.shape[1:] == (1,):
        return column_or_1d(values, warn=True), {}
    elif values.shape[1:] == (2,):
        ends = values.astype(float)
        # A column of event flags beside the times would pass for one of the ends.
        binary = [np.isin(end, (0, 1)).all() and end.any() for end in ends.T]
        if not any(binary) or ends[ends < np.inf].max(initial=0) <= 1:
            return ends[:, 0], {"upper": ends[:, 1]}
        raise ValueError(f"y seems to have a column of event flags. {_FORMS_OF_Y}")
    raise ValueError(f"y has shape {values.shape} and type {values.dtype}. {_FORMS_OF_Y}")


class LifetimeRegressor(RegressorMixin, BaseEstimator):
    """Regression of lifetimes or counts, which may be censored, with an elastic net penalty.

    The log scale of a life T is ``intercept_ + X @ coef_``. The fit minimizes the same as a model's
    ``fit_regularized``, with a penalty on ``coef_`` alone.

    Parameters
    ----------
    family : {"bs", "weibull", "gamma", "lognormal", "loglogistic", "logt", "logpe", \
"poisson", "negativebinomial"}
        The distribution of T, or of a count. A count's predictor is always the log of its mean.
    alpha : float
        The weight of the penalty. Above 0, ``X`` may be collinear or wider than it is long.
    l1_ratio : float
        From 0 for a ridge to 1 for a lasso.
    fit_intercept : bool
        Whether to add an intercept.
    resolution : float
        The step in which ``y`` was recorded. 0 means exact times.
    rounding : {"down", "up"}
        "down" counts completed steps. "up" names the step of the failure.
    parametrization : {"scale", "mean"}, optional
        With "mean", the log of the response's mean takes the place of the log scale, and an
        exposure gives a rate. That is the default where ``fit`` gets an exposure.

    Attributes
    ----------
    coef_ : ndarray
        The coefficients of the log scale.
    intercept_ : float
        Its intercept, or 0.
    shape_ : float or ndarray
        The family's shape; for log-t and log-PE, its two; for Poisson, none.
    converged_ : bool
        Whether the fit is a minimum.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray
        Their names, if they had any.
    """

    # For estimators that were pickled without it.
    parametrization: str | None = "scale"
    # An exposure is routed here without being asked for, since to drop it would be a wrong fit.
    __metadata_request__fit: ClassVar = {"exposure": True}
    __metadata_request__predict: ClassVar = {"exposure": True}
    __metadata_request__score: ClassVar = {"exposure": True}

    def __init__(
        self,
        family: str = "bs",
        alpha: float = 0.0,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        resolution: float = 1,
        rounding: str = "down",
        parametrization: str | None = None,
    ) -> None:
        self.family, self.alpha, self.l1_ratio = family, alpha, l1_ratio
        self.fit_intercept, self.resolution, self.rounding = fit_intercept, resolution, rounding
        self.parametrization = parametrization

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.positive_only = True
        tags.regressor_tags.poor_score = True  # the score is no R squared
        return tags

    def _read_x(self, X: ArrayLike, reset: bool = False) -> Columns:
        if not reset:
            check_is_fitted(self)
        matrix = validate_data(
            self,
            X,
            reset=reset,
            accept_sparse="csr",
            dtype=np.float64,
            ensure_min_samples=1 + reset,
        )
        return matrix if isinstance(matrix, np.ndarray) else sparse.csr_array(matrix)

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> LifetimeRegressor:
        """Fit the model.

        Parameters
        ----------
        X : array_like or sparse matrix
            The covariates, without an intercept.
        y : array_like
            A vector; scikit-survival's records of event and time; or two columns of lower and
            upper ends, as a model's ``upper`` reads them.
        sample_weight : array_like, optional
            The number of units that each row stands for.
        exposure : array_like, optional
            Each row's time at risk, which multiplies its scale or its mean.

        Returns
        -------
        LifetimeRegressor
            Itself.
        """
        families = saving.by_family()
        check_choice("family", self.family, tuple(families))
        if np.ndim(self.alpha):
            raise ValueError(
                "alpha is one number here. For one for each column, use fit_regularized."
            )
        model, design, (endog, keywords) = families[self.family], self._read_x(X, True), _read_y(y)
        weights = _read_weights(sample_weight, design.shape[0], len(endog))
        family, given = (
            model._family,
            model._with_components(
                Keywords(
                    freq_weights=weights,
                    exposure=_read_exposure(exposure, len(endog)),
                    resolution=self.resolution,
                    rounding=self.rounding,
                    parametrization="mean" if model._family.is_count else self.parametrization,
                    **keywords,
                )
            ),
        )
        first = int(bool(self.fit_intercept))
        ones = np.ones((len(endog), first))
        if isinstance(design, np.ndarray):
            design = np.hstack([ones, design]) if first else design
        else:  # old SciPy would stack arrays into a matrix, whose * is a matrix product
            design = sparse.csr_array(sparse.hstack([sparse.csr_array(ones), design]))
        sample, count = from_arrays(family, endog, given), design.shape[1]
        problem = Problem(sample, {"scale": design})
        constants = problem.in_logs | (np.arange(len(problem.in_logs)) < first)
        penalty = ElasticNet.read(self.alpha, self.l1_ratio, ~constants, "l1_ratio")
        if self.alpha:
            b, _, failure = path.minimize(problem, penalty, constants.astype(float))
            params = np.r_[b[:count], np.exp(b[count:])]
        else:
            params, failure = self._unpenalized(family, endog, design, given)
        if failure:
            warn(failure, ConvergenceWarning)
        shapes = params[count:]
        self.coef_, self.intercept_ = params[first:count], float(params[0]) if first else 0.0
        self.shape_, self.converged_ = float(shapes[0]) if len(shapes) == 1 else shapes, not failure
        # The model without covariates predicts for any row, given its log scale as an offset.
        self._sample = replace(sample, **NO_ROWS)
        return self

    def _unpenalized(
        self, family: Family, endog: Floats, design: Columns, given: Keywords
    ) -> tuple[Floats, str | None]:
        names = getattr(self, "feature_names_in_", [f"x{i}" for i in range(self.n_features_in_)])
        rows, count = design.shape
        if count > MAX_COLUMNS or rows * count > MAX_DESIGN:
            raise ValueError(
                f"X has {count:,} columns and {rows:,} rows. Without a penalty the limits are "
                f"{MAX_COLUMNS:,} columns and {MAX_DESIGN:,} numbers. Set alpha above 0, with "
                "l1_ratio=1."
            )
        dense = design if isinstance(design, np.ndarray) else design.toarray()
        exog = pd.DataFrame(
            dense, columns=["(intercept)"] * bool(self.fit_intercept) + list(names), copy=False
        )
        try:
            sample = from_arrays(family, endog, replace(given, exog=exog))
        except ValueError as error:
            raise ValueError(
                f"{error} Or set alpha above 0, with which any columns can be fitted."
            ) from error
        fit = fitting.run(sample, fitting.Options())
        return fit.params, fit.failure

    def _rows(self, X: ArrayLike, exposure: ArrayLike | None) -> Observations:
        log_scale = self._read_x(X) @ self.coef_ + self.intercept_
        if exposure is None and "exposure" in self._sample.sources:
            raise ValueError(
                "The fit had an exposure, so these rows need theirs, or 1 for a rate. In a search, "
                "leave out scoring=, which cannot pass it on, and route it to the estimator's own "
                "score with sklearn.set_config(enable_metadata_routing=True)."
            )
        if (times := _read_exposure(exposure, len(log_scale))) is not None:
            log_scale = log_scale + np.log(times)
        return Observations(
            np.zeros(len(log_scale)), offset=log_scale, recording=self._sample.layout.recording
        )

    def predict(
        self,
        X: ArrayLike,
        which: str = "mean",
        *,
        q: ArrayLike | None = None,
        y_values: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> Floats:
        """Predict the response, or another feature of its distribution.

        Parameters
        ----------
        X : array_like or sparse matrix
            The covariates.
        which, q, y_values
            As in the results' ``predict``, such as ``which="sf", y_values=[30, 365]``.
        exposure : array_like, optional
            Each row's exposure, if the fit had any. 1 gives a rate.

        Returns
        -------
        ndarray
            One line a row, and a column for each of a list of ``q`` or ``y_values``.
        """
        rows = self._rows(X, exposure)
        new = NewRows(rows, np.ones(len(rows), dtype=bool), None)
        quantity = Quantity.read(which, q, y_values, new, self._sample)
        values = delta_method.predict(self._sample, np.r_[0.0, self.shape_], new, quantity)
        if which in ("mean", "var") and np.isinf(values).any():
            warn(
                f"The fitted {self.family} has so heavy a tail that its {which} is infinite. "
                "Predict with which='median', or choose another family.",
                ValueWarning,
            )
        return values

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> float:
        """Return the mean log-likelihood of a unit, which is higher for a better fit.

        Parameters
        ----------
        X, y, sample_weight, exposure
            As in :meth:`fit`.

        Returns
        -------
        float
        """
        rows, (endog, keywords) = self._rows(X, exposure), _read_y(y)
        recording, weights = rows.recording, _read_weights(sample_weight, len(rows), len(endog))
        read = {
            name: inputs.read_keyword(name, v, "y", None, recording) for name, v in keywords.items()
        }
        endog = columns.responses(endog, "y", None, recording)
        inputs.read_blank_starts(endog, read, "none")
        inputs.present_rows({"y": endog, **read}, "none", None)
        seen = observe(endog, {}, read, None, recording, "y")
        model = self._sample.layout.law(np.r_[0.0, self.shape_], rows).model
        with quiet():
            loglikes = weighted(model.jet(intervals_of(seen), False), weights).value
        return float(loglikes.sum() / (len(rows) if weights is None else weights.sum()))


def _read_exposure(given: ArrayLike | None, rows: int) -> Floats | None:
    if given is None:
        return None
    times = np.asarray(given, dtype=float)
    if times.shape not in ((), (rows,)) or not np.all((times > 0) & (times < np.inf)):
        raise ValueError(f"exposure needs one finite number above 0 for each of the {rows:,} rows.")
    return np.broadcast_to(times, rows)


def _read_weights(given: ArrayLike | None, rows: int, responses: int) -> Floats | None:
    if responses != rows:
        raise ValueError(f"X has {rows:,} rows and y has {responses:,}. Give one y for each row.")
    if given is None:
        return None
    weights = np.asarray(given, dtype=float)
    if weights.shape not in ((), (rows,)) or not (np.all(weights >= 0) and weights.any()):
        raise ValueError(
            f"sample_weight needs one number for each of the {rows:,} rows, with no weight "
            "negative and not all zero."
        )
    weights = np.broadcast_to(weights, rows)
    if weights.max() <= MAX_UNITS and not np.any(weights % 1):
        return weights
    # These count no units, as the model would take them to. Only their ratios matter.
    return np.asarray(weights / weights[weights > 0].mean())
