"""The statsmodels model that all six families share."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NoReturn

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

from .._utils import compat
from .._utils.alerts import warn
from .._utils.arrays import Array, quiet
from ..data import columns, inputs, tables
from ..data.formula import habits, scope
from ..data.new_rows import NewRows, new_rows
from ..data.sample import Sample
from ..distribution.scipy_face import FloorDistribution, FrozenFloor, LateFloorDistribution, bsd
from ..families.base import Family
from ..fit import fitting
from ..persistence import saving
from ..postestimation import prediction

_KEYWORDS = (*inputs.ROW_KEYWORDS, "exog_shape", "missing", "hasconst")


def refusal(name: str, instead: str) -> Callable[..., NoReturn]:
    """Make a method that statsmodels has and we do not, so that it refuses clearly."""

    def method(self: Any, *args: Any, **kwargs: Any) -> NoReturn:
        raise NotImplementedError(f"{name} is not available for these models. {instead}")

    method.__name__, method.__doc__ = name, f"Not available. {instead}"
    return method


class LifetimeModel(GenericLikelihoodModel):
    """Regression for S = floor(T), where exp(x'eta) is the scale of a lifetime T.

    Each keyword from ``offset`` on is an array, a scalar, a Series (aligned by index) or, with
    a formula, a column name.

    Parameters
    ----------
    endog : array_like
        Whole numbers from 0 to 2**53.
    exog : array_like, optional
        The design, with its own constant. Without it the model has an intercept alone.
    offset, exposure : array_like, optional
        Added to the log scale, as it is or logged.
    freq_weights : array_like, optional
        The number of units that each row stands for.
    event : array_like, optional
        1 or True for an observed value; 0 or False for a unit still running, S >= endog.
    upper : array_like, optional
        The row says endog <= S <= upper; ``inf`` is allowed. Not together with ``event``.
    entry : array_like, optional
        Delayed entry: the row is seen only because S >= entry. 1 is zero truncation.
    exog_shape : array_like, optional
        A design for the log of the first shape.
    missing : {"none", "drop", "raise"}
        What to do with rows that hold NaN. "none", like "raise", refuses them.
    hasconst : bool, optional
        Accepted for statsmodels' sake; a constant is always detected.
    """

    _family: ClassVar[Family]
    raise_on_perfect_prediction = False

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        offset: Any = None,
        exposure: Any = None,
        freq_weights: Any = None,
        event: Any = None,
        upper: Any = None,
        entry: Any = None,
        exog_shape: Any = None,
        missing: str = "none",
        hasconst: bool | None = None,
        **kwargs: Any,
    ) -> None:
        if isinstance(endog, Sample):
            self._adopt(endog)
            return
        if "shape_formula" in kwargs:
            raise TypeError("shape_formula needs from_formula. With arrays, pass exog_shape=.")
        fixed = self._check_keywords(kwargs, ())
        keywords = {
            "offset": offset,
            "exposure": exposure,
            "freq_weights": freq_weights,
            "event": event,
            "upper": upper,
            "entry": entry,
            "exog_shape": exog_shape,
        }
        self._adopt(inputs.from_arrays(self._family, fixed, endog, exog, missing, keywords))

    @classmethod
    def _check_keywords(cls, keywords: Mapping[str, Any], more: Sequence[str]) -> float | None:
        """Refuse unknown keywords, and return the fixed second shape if there is one."""
        if not hasattr(cls, "_family"):
            raise TypeError(f"{cls.__name__} is the shared base. Use a family, such as DiscreteBS.")
        for name in ("cov_type", "cov_kwds", "start_params", "maxiter", "method", "use_t"):
            if name in keywords:
                raise TypeError(f"{name!r} is a keyword of fit, so write .fit({name}=...).")
        second = cls._family.shape_names[1:]
        inputs.refuse_unknown(keywords, (*_KEYWORDS, *second, *more), cls.__name__)
        fixed = keywords.get(second[0]) if second else None
        if fixed is None:
            return None
        low, high = cls._family.fixed_range
        if isinstance(fixed, str) or np.ndim(fixed) or not low <= fixed <= high:
            raise ValueError(
                f"{second[0]}={fixed!r} cannot be fixed: give one number from {low:g} to {high:g}, "
                "or None to estimate it."
            )
        return float(fixed)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: Sequence[str] | None = None,
        **kwargs: Any,
    ) -> Any:
        """Build a model from a formula and a table.

        Parameters
        ----------
        formula : str
            The response and the terms of log scale, as in ``"cycles ~ np.log(stress)"``.
        data : DataFrame or dict
            The table. It is never changed.
        subset : array_like, optional
            A boolean mask or row labels, as for ``data.loc[subset]``.
        drop_cols : list of str, optional
            Columns to leave out of the design.
        shape_formula : str, optional
            The terms of log shape, as in ``"~ stress"``.
        **kwargs
            The class's keywords, which may name columns, and statsmodels' ``eval_env``. Rows
            with a missing value are dropped unless ``missing="raise"``.

        Returns
        -------
        model
            Call ``fit`` on it.
        """
        fixed = cls._check_keywords(kwargs, ("shape_formula", "eval_env"))
        names, missing = scope.capture(kwargs.get("eval_env")), kwargs.get("missing", "drop")
        data = columns.to_frame(data)
        with habits.with_advice([formula, kwargs.get("shape_formula")], data):
            sample = tables.from_table(
                cls._family, fixed, formula, data, names, subset, drop_cols, missing, kwargs
            )
        return cls(sample)

    @classmethod
    def _from_sample(cls, sample: Sample) -> Any:
        model = object.__new__(cls)
        model._adopt(sample)
        return model

    def _adopt(self, sample: Sample) -> None:
        """Set what statsmodels' constructors would, without their passes over the design."""
        self._sample, basis, rows = sample, sample.basis, sample.stored
        self.endog: Array = rows and rows.lower
        self.exog: Array = rows and rows.exog
        self.exog_shape, self.entry = rows and rows.exog_shape, rows and rows.entry
        self.freq_weights, self.upper = rows and rows.weights, rows and rows.upper
        self.offset, self.exposure = sample.shifts.get("offset"), sample.shifts.get("exposure")
        self.event = None
        if rows is not None and "event" in sample.sources:
            self.event, self.upper = np.isfinite(rows.upper).astype(float), None
        self.k_constant = int(basis.scale.has_constant)
        self.nparams, self.k_extra = basis.size, basis.size - basis.k_scale
        shape_terms = len(sample.z_names) - basis.shape.has_constant if basis.shape else 0
        self.df_model = float(basis.k_scale - self.k_constant + shape_terms)
        self.df_resid = sample.tally.units - basis.size
        self.loglike_method = basis.family.name
        labels = sample.labels if sample.pandas and rows is not None else None
        originals = self.endog, self.exog
        if labels is not None:
            originals = (
                pd.Series(self.endog, labels, name=sample.y_name, copy=False),
                pd.DataFrame(self.exog, labels, sample.x_names, copy=False),
            )
        self.data = compat.model_data(
            sample.pandas,
            endog=self.endog,
            exog=self.exog,
            orig_endog=originals[0],
            orig_exog=originals[1],
            k_constant=self.k_constant,
            const_idx=next(
                (i for i, n in enumerate(sample.x_names) if n in ("const", "Intercept")), None
            ),
            xnames=list(sample.param_names),
            ynames=sample.y_name,
            row_labels=labels,
        )
        if sample.design and sample.formula:
            self.formula, self.shape_formula = sample.formula, sample.shape_formula
            self.data.frame = sample.frame
            compat.attach_formula(self.data, sample.formula, sample.design.spec)

    def __reduce__(self) -> tuple[Any, ...]:
        return saving.reduce("model", self, self._sample)

    def _wrap(self, fit: fitting.Fit) -> Any:
        """Return the results of a fit; a later layer knows their class."""
        raise NotImplementedError

    def initialize(self) -> None:
        """Do nothing: a model is complete once it is built."""

    def fit(
        self,
        start_params: Any = None,
        method: str = "newton",
        maxiter: int | None = None,
        full_output: bool = True,
        disp: bool = False,
        callback: Callable[[Array], None] | None = None,
        cov_type: str = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        *,
        retall: bool = False,
        skip_hessian: bool = False,
        warn_convergence: bool = True,
        **kwargs: Any,
    ) -> Any:
        """Fit by maximum likelihood.

        Parameters
        ----------
        start_params : array_like, optional
            Where to start, on the scale of ``params``. It is never needed.
        method : str
            "newton", or one of statsmodels' optimizers: "bfgs", "lbfgs", "nm", "powell", "cg",
            "ncg", "basinhopping", "minimize". Newton's method verifies what they find.
        maxiter : int, optional
            The most iterations to take.
        full_output, skip_hessian : bool
            Accepted for statsmodels' sake; the output is always full.
        disp : bool
            Print how the search ended.
        callback : callable, optional
            Called with the parameters after each iteration.
        cov_type : {"nonrobust", "HC0", "HC1", "cluster", "HAC"}
            The covariance of the estimates.
        cov_kwds : dict, optional
            ``groups`` for "cluster", ``maxlags`` for "HAC", and their other statsmodels options.
        use_t : bool, optional
            Use t and F distributions for tests and intervals.
        retall : bool
            Keep the iterates in ``mle_retvals["allvecs"]``.
        warn_convergence : bool
            Issue a ``ConvergenceWarning`` if there is no verified maximum.
        **kwargs
            Options of the optimizer, such as ``gtol``.

        Returns
        -------
        LifetimeResults
            Wrapped, as statsmodels' results are.
        """
        self._refuse_model_keywords(kwargs)
        path: list[Array] = []

        def watch(params: Array) -> None:
            path.append(params)
            if callback is not None:
                callback(params)

        fit = fitting.run(
            self._sample,
            start_params,
            method,
            maxiter,
            watch if callback or retall else None,
            cov_type,
            cov_kwds,
            bool(use_t),
            kwargs,
        )
        if disp:
            ending = fit.failure or "Optimization terminated successfully."
            print(f"{ending}\n    Log-likelihood: {fit.llf:.6f}\n    Iterations: {fit.iterations}")
        if fit.failure and warn_convergence:
            warn(fit.failure, ConvergenceWarning)
        for remark in fit.remarks:
            warn(remark, ValueWarning)
        results = self._wrap(fit)
        if retall:
            results.mle_retvals["allvecs"] = path
        return results

    def _refuse_model_keywords(self, keywords: Mapping[str, Any]) -> None:
        """Show where a keyword of the data goes, since lifelines takes such in ``fit``."""
        known = (*_KEYWORDS, "shape_formula", "subset", *self._family.shape_names[1:])
        for given, value in keywords.items():
            if (name := inputs.OTHER_PACKAGES.get(given, given)) in known:
                shown = repr(value) if np.isscalar(value) else "..."
                formula = self._sample.formula
                call = f"discrete_{self._family.name}({formula!r}, data"
                call = call if formula else f"{type(self).__name__}(endog, exog"
                raise TypeError(
                    f"fit() got an unexpected keyword argument {given!r}. It describes the data, "
                    f"so it goes with them: {call}, {name}={shown}).fit()."
                )

    def _row_jets(self, params: Any, k: int) -> tuple[Array, Array]:
        sample = self._sample
        params = fitting.check_params(sample, params)
        jet, counts = (
            sample.likelihood.row_jets(sample.basis.coordinates(params), k),
            sample.rows.counts,
        )
        if not np.isnan(params).any() and np.any(params[sample.basis.logged] <= 0):
            jet[0] = -np.inf
        with quiet():
            return params, np.where(counts > 0, jet * counts, 0.0)

    def loglikeobs(self, params: Any) -> Array:
        """Return each row's log-likelihood, times its weight; ``-inf`` for a shape below 0."""
        return self._row_jets(params, 0)[1][0]

    def nloglikeobs(self, params: Any) -> Array:
        """Return minus :meth:`loglikeobs`."""
        return -self.loglikeobs(params)

    def score_obs(self, params: Any) -> Array:
        """Return each row's gradient in ``params``, times its weight."""
        basis, rows = self._sample.basis, self._sample.rows
        k = 2 + basis.free_second
        params, jet = self._row_jets(params, k)
        return basis.spread_rows(jet[1 : 1 + k], rows.exog, rows.exog_shape) / basis.stretch(params)

    def _derivatives(self, params: Any) -> tuple[Array, Array]:
        basis = self._sample.basis
        params = fitting.check_params(self._sample, params)
        _, gradient, hessian = self._sample.likelihood.at(basis.coordinates(params))
        with quiet():
            jacobian = basis.inverse / basis.stretch(params)
            score, hessian = gradient @ jacobian, jacobian.T @ hessian @ jacobian
            logged = np.arange(basis.size)[basis.logged]
            hessian[logged, logged] -= score[logged] / params[logged]
        return score, (hessian + hessian.T) / 2

    def score(self, params: Any) -> Array:
        """Return the gradient of the log-likelihood in ``params``."""
        return self._derivatives(params)[0]

    def hessian(self, params: Any) -> Array:
        """Return the Hessian of the log-likelihood in ``params``."""
        return self._derivatives(params)[1]

    def information(self, params: Any) -> Array:
        """Return the observed information, which is minus the Hessian."""
        return -self.hessian(params)

    def predict(
        self,
        params: Any,
        exog: Any = None,
        exposure: Any = None,
        offset: Any = None,
        which: str = "mean",
        *,
        q: Any = None,
        y_values: Any = None,
        exog_shape: Any = None,
        entry: Any = None,
    ) -> Array:
        """Predict from ``params`` and a design matrix.

        The other arguments are those of the results' ``predict``, which also applies formulas.
        """
        sample = self._sample
        new = new_rows(
            sample,
            exog,
            False,
            exog_shape=exog_shape,
            offset=offset,
            exposure=exposure,
            entry=entry,
        )
        quantity = prediction.Quantity.read(which, q, y_values, new, sample.tally.largest)
        return prediction.predict(sample, fitting.check_params(sample, params), new, quantity)

    def get_distribution(
        self,
        params: Any,
        exog: Any = None,
        exposure: Any = None,
        offset: Any = None,
        *,
        exog_shape: Any = None,
        entry: Any = None,
    ) -> FrozenFloor:
        """Return a frozen SciPy distribution for each row of a design matrix."""
        sample = self._sample
        new = new_rows(
            sample,
            exog,
            False,
            exog_shape=exog_shape,
            offset=offset,
            exposure=exposure,
            entry=entry,
        )
        return frozen(sample, fitting.check_params(sample, params), new)

    cdf = refusal("cdf", "Use get_distribution(...).cdf.")
    pdf = refusal("pdf", "Use get_distribution(...).pmf.")
    fit_regularized = refusal("fit_regularized", "Choose terms with compare or lr_test.")
    cov_params_func_l1 = refusal("cov_params_func_l1", "There are no penalized fits.")
    hessian_factor = refusal("hessian_factor", "Use hessian.")
    expandparams = refusal("expandparams", "Fix a coefficient through offset=.")
    reduceparams = refusal("reduceparams", "Fix a coefficient through offset=.")


def frozen(sample: Sample, params: Array, new: NewRows) -> FrozenFloor:
    """Return the distribution of new rows; an incomplete row has a scale of NaN."""
    law = fitting.law_of(sample, params, new.rows)
    scale = np.where(new.complete, law.scale, np.nan)
    if new.rows.entry is not None:
        return LateFloorDistribution(law.family)(*law.shapes, scale, law.entry)
    return (bsd if law.family.name == "bs" else FloorDistribution(law.family))(*law.shapes, scale)
