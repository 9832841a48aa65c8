"""The statsmodels model that all families share."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, NoReturn, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.data import ModelData
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

from .._utils import compat
from .._utils.alerts import warn
from .._utils.arrays import Floats, quiet
from .._utils.calls import public_call
from .._utils.display import Shown
from ..components.fatigue import FatigueLimit, RandomLimit
from ..components.groups.component import GroupComponent, OuterGroups
from ..components.groups.slope_component import RandomSlope
from ..components.means.component import ByMean
from ..components.populations.component import TwoPopulations
from ..components.shares.component import CureComponent, ShareComponent
from ..components.shares.kinds import Share
from ..data.assembly import from_arrays
from ..data.formula.scope import Environment, capture
from ..data.keywords import (
    DESIGN_KEYWORDS,
    DOWN,
    DROP,
    Column,
    Keywords,
    Matrix,
    Table,
    refuse_in_fit,
)
from ..data.new_rows import new_rows
from ..data.sample import Sample
from ..data.tables import from_table
from ..distribution.freezing import Frozen
from ..families.base import Family
from ..fit import fitting, misreading
from ..fit.reading_hypotheses import Hypothesis, read_constraints
from ..fit.record import Fit
from ..likelihood.component import Component
from ..postestimation.predictions import cautions, delta_method
from ..postestimation.predictions.quantities import Quantity
from . import rebuilding, regularized, saving
from .refusals import refusal
from .regularized import RegularizedResults
from .results import LifetimeResults, LifetimeResultsWrapper

Model = TypeVar("Model", bound="LifetimeModel")


def _dense_design(sample: Sample, role: str) -> Floats | None:
    known = sample.stored is not None and role in sample.layout.covariates
    return sample.rows.design(role).toarray() if known else None


def _labelled_design(labels: pd.Index | None, names: list[str], exog: Floats | None) -> object:
    return exog if labels is None else pd.DataFrame(exog, labels, names, copy=False)


class LifetimeModel(Shown, saving.Saved, GenericLikelihoodModel):
    """Regression for a lifetime T whose scale is exp(x'eta), recorded as a response S.

    A subclass sets ``_family``, and needs nothing else. ``from_formula`` describes the keywords.

    Parameters
    ----------
    endog : array_like
        Whole numbers from 0 to 2**53, or times as ``resolution`` says.
    exog : array_like, optional
        The design, with its own constant. Without it the model has an intercept alone.
    missing : {"none", "drop", "raise"}
        What to do with rows that hold NaN. "none", like "raise", refuses them.
    """

    _family: ClassVar[Family]
    #: The components that its keywords can ask for, in the order in which they wrap the family.
    _components: ClassVar[tuple[type[Component], ...]] = (
        ByMean,
        TwoPopulations,
        CureComponent,
        ShareComponent,
        GroupComponent,
        OuterGroups,
        RandomSlope,
        FatigueLimit,
        RandomLimit,
    )
    #: The keywords that only this model takes.
    _own: ClassVar[tuple[str, ...]] = ()
    raise_on_perfect_prediction = False

    def __init__(
        self,
        endog: Column,
        exog: Matrix | None = None,
        *,
        offset: Column | None = None,
        exposure: Column | None = None,
        freq_weights: Column | None = None,
        sampling_weights: Column | None = None,
        event: Column | None = None,
        upper: Column | None = None,
        entry: Column | None = None,
        cutoff: Column | None = None,
        resolution: float = 1,
        rounding: str = DOWN,
        parametrization: str | None = None,
        exog_shape: Matrix | None = None,
        exog_zero: Matrix | None = None,
        hurdle: bool = False,
        exog_cure: Matrix | None = None,
        exog_mixture: Matrix | None = None,
        exog_low: Matrix | None = None,
        groups: Column | None = None,
        exog_re: Matrix | None = None,
        unit: Column | None = None,
        fatigue_limit: Column | None = None,
        random_limit: bool = False,
        missing: str = "none",
        hasconst: bool | None = None,
        **unknown: NoReturn,
    ) -> None:
        own = self._own_keywords(unknown)
        original = rebuilding.original(unknown, type(self).__init__, type(self).__name__)
        keywords = Keywords(
            **own,
            exog=exog,
            offset=offset,
            exposure=exposure,
            freq_weights=freq_weights,
            sampling_weights=sampling_weights,
            event=event,
            upper=upper,
            entry=entry,
            cutoff=cutoff,
            resolution=resolution,
            rounding=rounding,
            parametrization=parametrization,
            exog_shape=exog_shape,
            exog_zero=exog_zero,
            hurdle=hurdle,
            exog_cure=exog_cure,
            exog_mixture=exog_mixture,
            exog_low=exog_low,
            groups=groups,
            exog_re=exog_re,
            unit=unit,
            fatigue_limit=fatigue_limit,
            random_limit=random_limit,
            missing=missing,
        )
        self._read_arrays(endog, keywords, original)

    @classmethod
    def from_formula(
        cls: type[Model],
        formula: str,
        data: Table,
        subset: Column | None = None,
        drop_cols: Sequence[str] | None = None,
        *,
        offset: Column | None = None,
        exposure: Column | None = None,
        freq_weights: Column | None = None,
        sampling_weights: Column | None = None,
        event: Column | None = None,
        upper: Column | None = None,
        entry: Column | None = None,
        cutoff: Column | None = None,
        resolution: float = 1,
        rounding: str = DOWN,
        parametrization: str | None = None,
        shape_formula: str | None = None,
        exog_shape: Matrix | None = None,
        zero_formula: str | None = None,
        exog_zero: Matrix | None = None,
        hurdle: bool = False,
        cure_formula: str | None = None,
        exog_cure: Matrix | None = None,
        mixture_formula: str | None = None,
        exog_mixture: Matrix | None = None,
        low_formula: str | None = None,
        exog_low: Matrix | None = None,
        groups: Column | None = None,
        re_formula: str | None = None,
        exog_re: Matrix | None = None,
        unit: Column | None = None,
        fatigue_limit: Column | None = None,
        random_limit: bool = False,
        missing: str = DROP,
        hasconst: bool | None = None,
        eval_env: Environment = None,
        **unknown: NoReturn,
    ) -> Model:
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
        zero_formula : str, optional
            Zero inflation: the terms of the logit of a share of extra zeros, as in ``"~ 1"``.
        cure_formula : str, optional
            A mixture cure model: the terms of the logit of a share that never fails.
        mixture_formula : str, optional
            Two populations: the terms of the logit of the share in the low one, such as weak units
            or light users, as in ``"~ 1"``. It has its own shape.
        low_formula : str, optional
            The terms by which its log scale, or log mean, differs from the main population's. By
            default only the intercept does.
        offset, exposure : array_like, optional
            ``offset`` is added to what the formula gives, and ``exposure`` multiplies the mean.
            Like all that has a value for each row, each is an array, a scalar, a Series (aligned by
            index) or, with a formula, the name of a column.
        freq_weights : array_like, optional
            Frequency weights: the number of units that each row stands for.
        sampling_weights : array_like, optional
            Survey weights: the inverse of each row's chance of being sampled, on any scale. Errors
            are then robust, and what needs a true likelihood, such as AIC or a profile, is refused.
        event : array_like, optional
            Right censoring. 1 or True marks an observed value, and 0 or False a unit that is still
            running, so that S >= response.
        upper : array_like, optional
            Interval or left censoring: the row says response <= S <= upper. ``inf`` is allowed.
        entry : array_like, optional
            Left truncation, or delayed entry: the row is seen only because S >= entry. 1 is zero
            truncation.
        cutoff : array_like, optional
            Right truncation: the row is seen only because S <= cutoff. ``inf`` is allowed.
        resolution : float
            The step in which the response was recorded, such as 0.1 or 1000. 0 means exact times.
        rounding : {"down", "up"}
            "down" counts completed steps. "up" names the step of the failure, as in month 1.
            With "up" or exact times, a unit had not failed by its entry or by its age while
            running, and a row with ``upper`` means response < T <= upper, as inspections are
            written down.
        parametrization : {"scale", "mean"}, optional
            What the formula, the offset and any group effect give the log of. With "scale" this is
            an accelerated failure time model. With "mean" it is the response's mean, before any
            share, entry or cutoff: exp of a coefficient is then a rate ratio, and ``exposure``
            gives a rate, as in Poisson regression. The default is "mean" for a response in steps
            with an ``exposure``, and otherwise "scale".
        exog_shape : array_like, optional
            A design for the log of the first shape.
        exog_zero : array_like, optional
            A design for the logit of a share of extra zeros, which is zero inflation. 1 gives the
            same share in every row.
        hurdle : bool
            Make that share all of P(S = 0). Alone, it gives the same share in every row.
        exog_cure : array_like, optional
            A design for the logit of a share that never fails, which is a cure fraction.
        exog_mixture, exog_low : array_like, optional
            Designs in place of ``mixture_formula`` and ``low_formula``. 1 gives a constant.
        groups : array_like, optional
            Each row's batch, heat or hospital. Each group adds a normal effect to the log scale: a
            random intercept, or shared frailty. Its standard deviation ``group_sd`` is the last
            parameter. ``"heat/batch"``, or two columns with the outer first, gives nested random
            effects: one for each heat, and one for each batch within it.
        re_formula : str, optional
            With ``groups``, a random slope: ``"~ x"`` gives each group its own slope in one column
            too, as lme4's ``(1 + x | g)``. ``params`` then end with ``group_sd``, which is at
            x = 0, ``slope_sd`` and ``group_corr``.
        exog_re : array_like, optional
            That column in place of ``re_formula``, with or without a column of ones.
        unit : array_like, optional
            For time-varying covariates, as in a step-stress test: the unit whose spell each row is.
            A spell ends at its response, and starts where the one before ended. Damage adds up over
            them, by cumulative exposure or Miner's rule.
        fatigue_limit : array_like, optional
            Each row's stress, which then has no other term. The log scale gains b * log(stress -
            limit), and below this endurance limit no unit fails.
        random_limit : bool
            Give each unit its own log-normal limit, with median ``limit`` and with ``limit_sd`` the
            standard deviation of its log.
        hasconst : bool, optional
            Accepted for statsmodels' sake; a constant is always detected.
        missing : {"drop", "raise"}
            What to do with rows that miss a value. A blank that may have a meaning, such as that of
            ``event``, is dropped only if "drop" is written out.
        eval_env : int or dict, optional
            Where the formulas find your own names, as in statsmodels. The default is the caller.

        Returns
        -------
        model
            Call ``fit`` on it.

        Examples
        --------
        >>> heart = sm.datasets.heart.load_pandas().data
        >>> model = bsm.discrete_weibull("survival ~ age", heart, event="censors")
        >>> model.fit().params.round(3).to_dict()
        {'Intercept': 11.162, 'age': -0.103, 'shape': 0.585}
        """
        own = cls._own_keywords(unknown)
        original = rebuilding.original(unknown, cls.from_formula, cls.__name__)
        keywords = Keywords(
            **own,
            formula=formula,
            subset=subset,
            drop_cols=drop_cols,
            offset=offset,
            exposure=exposure,
            freq_weights=freq_weights,
            sampling_weights=sampling_weights,
            event=event,
            upper=upper,
            entry=entry,
            cutoff=cutoff,
            resolution=resolution,
            rounding=rounding,
            parametrization=parametrization,
            shape_formula=shape_formula,
            exog_shape=exog_shape,
            zero_formula=zero_formula,
            exog_zero=exog_zero,
            hurdle=hurdle,
            cure_formula=cure_formula,
            mixture_formula=mixture_formula,
            low_formula=low_formula,
            exog_cure=exog_cure,
            exog_mixture=exog_mixture,
            exog_low=exog_low,
            groups=groups,
            re_formula=re_formula,
            exog_re=exog_re,
            unit=unit,
            fatigue_limit=fatigue_limit,
            random_limit=random_limit,
            missing=missing,
        )
        return cls._read_table(data, keywords, eval_env, original)

    @classmethod
    def _own_keywords(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Take out of some keywords those that only this model has."""
        return {name: given.pop(name) for name in cls._own if name in given}

    @classmethod
    def _with_components(cls, keywords: Keywords) -> Keywords:
        if not hasattr(cls, "_family"):
            raise TypeError(f"{cls.__name__} is the shared base. Use a family, such as DiscreteBS.")
        return replace(keywords, offered=cls._components)

    def _read_arrays(
        self, endog: Column | Sample, keywords: Keywords, original: Sample | None
    ) -> None:
        if not isinstance(endog, Sample):
            if original is not None:
                rebuilding.require_same_rows(original, endog)
            keywords = self._with_components(keywords)
            endog = from_arrays(self._family, endog, keywords)
        self._adopt(endog)

    @classmethod
    def _read_table(
        cls: type[Model],
        data: Table,
        keywords: Keywords,
        eval_env: Environment,
        original: Sample | None,
    ) -> Model:
        keywords = cls._with_components(keywords)
        sample = original and rebuilding.counterfactual(original, data)
        sample = sample or from_table(cls._family, data, keywords, capture(eval_env))
        # Through the constructor, which a subclass may have extended.
        return cls(cast("Column", sample))

    @classmethod
    def _from_sample(cls: type[Model], sample: Sample) -> Model:
        model = object.__new__(cls)
        model._adopt(sample)
        return model

    def _adopt(self, sample: Sample) -> None:
        """Set what statsmodels' constructors would, without their passes over the design."""
        self._sample = sample = sample.constrained(None)  # constraints belong to one fit
        layout, rows = sample.layout, sample.stored
        self.endog = self.entry = self.freq_weights = self.upper = self.event = self.cutoff = None
        self.sampling_weights, recording = None, layout.recording
        self.resolution, self.rounding = recording.resolution, recording.rounding
        self.parametrization = layout.acts_on
        self.hurdle, self.groups = ShareComponent(Share.HURDLE) in layout.components, None
        if rows is not None and rows.groups is not None and sample.group_labels is not None:
            own = sample.group_labels[rows.groups]
            self.groups = (
                own.to_numpy() if own.nlevels == 1 else own.to_frame(index=False).to_numpy()
            )
        if rows is not None:
            self.endog = rows.responses
            setattr(self, "sampling_weights" if sample.is_survey else "freq_weights", rows.weights)
            self.entry = None if rows.entry is None else recording.time(rows.entry)
            self.cutoff = None if rows.cutoff is None else recording.value(rows.cutoff)
            if "event" in sample.sources:
                self.event = (~rows.running).astype(float)
            elif rows.upper is not None:
                self.upper = recording.value(rows.upper)
        self.offset, self.exposure = sample.shifts.get("offset"), sample.shifts.get("exposure")
        constants = [predictor.whitening.has_constant for predictor in layout.regressions]
        self.k_constant = int(constants[0])
        self.nparams, self.k_extra = layout.size, layout.size - layout.scale.part.stop
        self.df_model = float(sum(len(p.columns) for p in layout.regressions) - sum(constants))
        self.df_model += sum(len(c.parameters()) for c in layout.components if c.has_covariate)
        self.df_resid = sample.tally.units - layout.size
        self.loglike_method = layout.family.name
        self.data = self._statsmodels_data()
        if sample.formulas:
            for role, keywords in DESIGN_KEYWORDS.items():
                if keywords.formula:
                    setattr(self, keywords.formula, sample.formula_texts.get(role))
            self.data.frame = sample.frame
            compat.attach_formula(self.data, self.formula, sample.formulas["scale"].spec)

    def _statsmodels_data(self) -> ModelData:
        sample, names = self._sample, list(self._sample.layout.scale.columns)
        labels = sample.labels if sample.pandas and sample.stored is not None else None
        endog: object = self.endog
        if labels is not None:
            endog = pd.Series(self.endog, labels, name=sample.y_name, copy=False)
        return compat.model_data(
            sample.pandas,
            partial(_dense_design, sample, "scale"),
            partial(_labelled_design, labels, names),
            endog=self.endog,
            orig_endog=endog,
            k_constant=self.k_constant,
            const_idx=next((i for i, n in enumerate(names) if n in ("const", "Intercept")), None),
            xnames=list(sample.layout.labels),
            ynames=sample.y_name,
            row_labels=labels,
        )

    @cached_property
    def exog(self) -> Floats | None:
        """The scale's design. Like the others, it is built when it is first read."""
        return cast("Floats | None", self.data.exog)

    @cached_property
    def exog_shape(self) -> Floats | None:
        """The shape's design, if it has covariates."""
        return _dense_design(self._sample, "shape")

    @cached_property
    def exog_zero(self) -> Floats | None:
        """The design of a share of zeros, if there is one."""
        return _dense_design(self._sample, "zero")

    @cached_property
    def exog_cure(self) -> Floats | None:
        """The design of a cure share, if there is one."""
        return _dense_design(self._sample, "cure")

    @cached_property
    def exog_mixture(self) -> Floats | None:
        """The design of the low population's share, if there are two."""
        return _dense_design(self._sample, "mixture")

    @cached_property
    def exog_low(self) -> Floats | None:
        """The design by which the low population differs, if there are two."""
        return _dense_design(self._sample, "low")

    @cached_property
    def exog_re(self) -> Floats | None:
        """The design of a random slope, if there is one."""
        return _dense_design(self._sample, "random slope")

    @cached_property
    def fatigue_limit(self) -> Floats | None:
        """The stress of each row, if the model has a fatigue limit."""
        stress = _dense_design(self._sample, "stress")
        return None if stress is None else stress[:, 0]

    @property
    def random_limit(self) -> bool:
        """Whether each unit has a fatigue limit of its own."""
        return RandomLimit() in self._sample.layout.components

    def _get_init_kwds(self) -> dict[str, object]:
        return rebuilding.init_keywords(self, self._sample)

    def _heading(self) -> str:
        sample, layout = self._sample, self._sample.layout
        formulas = {
            DESIGN_KEYWORDS[role].formula: text for role, text in sample.formula_texts.items()
        }
        parts = [repr(formulas.pop("formula"))] if formulas else []
        parts += [f"{keyword}={text!r}" for keyword, text in formulas.items()]
        parts += [component.label[1] for component in layout.components if component.label]
        counts = {
            "units": sample.tally.units,
            "running": sample.tally.running,
            "groups": sample.tally.groups,
            "inner groups": sample.tally.inner_groups,
            "parameters": layout.size,
        }
        parts += [f"{count:,.10g} {name}" for name, count in counts.items() if count]
        return f"{type(self).__name__}({', '.join(parts)})"

    def _state(self, for_file: bool) -> saving.State:
        return saving.state("model", self, None, for_file)

    def _wrap(self, fit: Fit) -> LifetimeResults:
        # The wrapper passes every attribute on, so editors are shown the class that has them.
        return cast("LifetimeResults", LifetimeResultsWrapper(LifetimeResults(self, fit)))

    def initialize(self) -> None:
        """Do nothing: a model is complete once it is built."""

    @public_call
    def fit(
        self,
        start_params: ArrayLike | None = None,
        method: str = "newton",
        maxiter: int | None = None,
        full_output: bool = True,
        disp: bool = False,
        callback: Callable[[Floats], None] | None = None,
        cov_type: str = "nonrobust",
        cov_kwds: Mapping[str, object] | None = None,
        use_t: bool | None = None,
        *,
        retall: bool = False,
        skip_hessian: bool = False,
        warn_convergence: bool = True,
        **kwargs: object,
    ) -> LifetimeResults:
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
            ``groups`` and any ``strata`` for "cluster", ``maxlags`` for "HAC", and their other
            statsmodels options.
        use_t : bool, optional
            By default, and if True, limits and p-values allow for a small sample. False gives
            statsmodels' large-sample ones.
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

        References
        ----------
        Zeileis, A., Köll, S. and Graham, N. (2020). "Various versatile variances: an
        object-oriented implementation of clustered covariances in R". A vignette of the R package
        sandwich.

        Examples
        --------
        >>> strikes = sm.datasets.strikes.load_pandas().data
        >>> res = bsm.discrete_bs("duration ~ iprod", strikes).fit(cov_type="HC0")
        >>> res.converged, round(res.llf, 2)
        (True, -290.93)
        """
        return self._fit(
            self._sample,
            start_params,
            method,
            maxiter,
            full_output,
            disp,
            callback,
            cov_type,
            cov_kwds,
            use_t,
            retall,
            skip_hessian,
            warn_convergence,
            **kwargs,
        )

    @public_call
    def fit_constrained(
        self, constraints: Hypothesis, start_params: ArrayLike | None = None, **fit_kwds: Any
    ) -> LifetimeResults:
        """Fit under linear constraints, such as a shape that is known.

        Parameters
        ----------
        constraints : str, array_like or tuple
            In words such as ``"alpha = 0.5"`` or ``"x1 = x2, x3 = 0"``, as a matrix R for
            ``R @ params == 0``, or as R with its values. A shape without covariates can be
            fixed, but not tied to another parameter.
        start_params : array_like, optional
            Where to start, for all the parameters.
        **fit_kwds
            As in :meth:`fit`.

        Returns
        -------
        LifetimeResults
            With every parameter. A fixed one has a standard error of 0, and each constraint
            lowers the count in AIC and BIC by one.

        Examples
        --------
        >>> strikes = sm.datasets.strikes.load_pandas().data
        >>> model = bsm.discrete_weibull("duration ~ iprod", strikes)
        >>> round(bsm.lr_test(model.fit_constrained("shape = 1"), model.fit()).pvalue, 2)
        0.73
        """
        sample = self._sample.constrained(read_constraints(self._sample.layout, constraints))
        return self._fit(sample, start_params, **fit_kwds)

    @public_call
    def fit_regularized(
        self,
        method: str = "elastic_net",
        alpha: ArrayLike = 0.0,
        start_params: ArrayLike | None = None,
        refit: bool = False,
        L1_wt: float = 1.0,
        *,
        maxiter: int | None = None,
        cnvrg_tol: float | None = None,
        zero_tol: float = 0.0,
    ) -> RegularizedResults | LifetimeResults:
        """Fit a lasso, a ridge or an elastic net, as statsmodels' GLM does.

        This minimizes -llf / nobs + alpha * ((1 - L1_wt) * sum(b ** 2) / 2 + L1_wt * sum(abs(b))).
        Covariates are taken as they are, so put them on one scale first.

        Parameters
        ----------
        method : {"elastic_net"}
            The only one.
        alpha : float or array_like
            The weight of the penalty. One number applies to the covariates of every formula, and
            spares the intercepts and the shapes. An array has a value for each parameter.
        start_params : array_like, optional
            A further start, besides the path from the empty model.
        refit : bool
            Fit again without a penalty, with the coefficients that were 0 held there.
        L1_wt : float
            From 0 for a ridge to 1 for a lasso.
        maxiter : int, optional
            The most Newton steps to take at each stage of the path.
        cnvrg_tol : float, optional
            Accepted as on a GLM. The search always goes on to full precision.
        zero_tol : float
            A coefficient under the lasso that is smaller than this becomes 0.

        Returns
        -------
        RegularizedResults or LifetimeResults
            The second with ``refit``. Their errors ignore that the data chose the columns.

        References
        ----------
        The R package glmnet, help page of ``glmnet``, which follows Friedman, Hastie and Tibshirani
        (2010), Journal of Statistical Software 33(1).

        Examples
        --------
        >>> visits = sm.datasets.randhie.load_pandas().data[:2000]
        >>> res = bsm.discrete_bs("mdvis ~ disea + hlthg", visits).fit_regularized(alpha=0.02)
        >>> float(res.params["hlthg"])
        0.0
        """
        if method != "elastic_net":
            raise ValueError(
                f"method={method!r} is not available. Use 'elastic_net', as for a GLM. For the "
                "lasso of statsmodels' count models, divide their alpha by the number of rows."
            )
        sample = self._sample
        fit = regularized.penalized_fit(sample, alpha, L1_wt, start_params, maxiter, zero_tol)
        if fit.failure:
            warn(fit.failure, ConvergenceWarning)
        if not refit:
            for remark in misreading.checked(fit).remarks:
                warn(remark, ValueWarning)
            return RegularizedResults(self._wrap(fit))
        dropped = np.eye(len(fit.params))[fit.params == 0]
        results = self.fit_constrained(dropped) if len(dropped) else self.fit()
        results._fit.cautions += [regularized.SELECTED] * bool(np.any(alpha) and L1_wt)
        return results

    def _fit(
        self,
        sample: Sample,
        start_params: ArrayLike | None,
        method: str = "newton",
        maxiter: int | None = None,
        full_output: bool = True,
        disp: bool = False,
        callback: Callable[[Floats], None] | None = None,
        cov_type: str = "nonrobust",
        cov_kwds: Mapping[str, object] | None = None,
        use_t: bool | None = None,
        retall: bool = False,
        skip_hessian: bool = False,
        warn_convergence: bool = True,
        **kwargs: object,
    ) -> LifetimeResults:
        """Fit a sample with the arguments of :meth:`fit`, and report how that went."""
        if kwargs:
            refuse_in_fit(kwargs, self._call_without_keywords())
        path: list[Floats] = []

        def watch(params: Floats) -> None:
            path.append(params)
            if callback is not None:
                callback(params)

        options = fitting.Options(
            start_params=start_params,
            method=method,
            maxiter=maxiter,
            callback=watch if callback or retall else None,
            cov_type=cov_type,
            cov_kwds=cov_kwds or {},
            use_t=use_t is None or bool(use_t),
            tuning=kwargs,
        )
        fit = misreading.checked(fitting.run(sample, options))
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

    def _call_without_keywords(self) -> str:
        if formula := self._sample.formula_texts.get("scale"):
            return f"discrete_{self._family.name}({formula!r}, data"
        return f"{type(self).__name__}(endog, exog"

    def loglikeobs(self, params: ArrayLike) -> Floats:
        """Return each row's log-likelihood times its weight or, with groups, each group's.

        Parameters
        ----------
        params : array_like
            The parameters, in the order and on the scales of the results' ``params``.

        Returns
        -------
        ndarray
            ``-inf`` throughout for a shape that is not above 0.
        """
        layout = self._sample.layout
        params = fitting.check_params(layout, params)
        loglikes = self._sample.in_memory.loglikes(layout.coordinates(params))
        impossible = not (layout.is_possible(params) or np.isnan(params).any())
        return np.full_like(loglikes, -np.inf) if impossible else loglikes

    def nloglikeobs(self, params: ArrayLike) -> Floats:
        """Return minus :meth:`loglikeobs`.

        Parameters
        ----------
        params : array_like
            The parameters, in the order and on the scales of the results' ``params``.

        Returns
        -------
        ndarray
            One value a row.
        """
        return -self.loglikeobs(params)

    def score_obs(self, params: ArrayLike) -> Floats:
        """Return the gradient of each row's log-likelihood, times its weight.

        Parameters
        ----------
        params : array_like
            The parameters, in the order and on the scales of the results' ``params``.

        Returns
        -------
        ndarray
            Of shape (rows, parameters) or, with groups, (groups, parameters).
        """
        layout = self._sample.layout
        params = fitting.check_params(layout, params)
        scores = self._sample.in_memory.scores(layout.coordinates(params))
        return layout.link_slopes(params).inverse.transposed(scores)

    def _score_and_hessian(self, params: ArrayLike) -> tuple[Floats, Floats]:
        layout = self._sample.layout
        params = fitting.check_params(layout, params)
        _, gradient, hessian = self._sample.likelihood.at(layout.coordinates(params))
        with quiet():
            in_params = layout.link_slopes(params).inverse.transposed
            score = in_params(gradient @ layout.from_linear)
            hessian = layout.from_linear.T @ hessian @ layout.from_linear
            hessian = in_params(in_params(hessian - layout.link_curvature(params, score)).T)
        return score, (hessian + hessian.T) / 2

    def score(self, params: ArrayLike) -> Floats:
        """Return the gradient of the log-likelihood.

        Parameters
        ----------
        params : array_like
            The parameters, in the order and on the scales of the results' ``params``.

        Returns
        -------
        ndarray
            One value a parameter.
        """
        return self._score_and_hessian(params)[0]

    def hessian(self, params: ArrayLike) -> Floats:
        """Return the Hessian of the log-likelihood.

        Parameters
        ----------
        params : array_like
            The parameters, in the order and on the scales of the results' ``params``.

        Returns
        -------
        ndarray
            Of shape (parameters, parameters).
        """
        return self._score_and_hessian(params)[1]

    def information(self, params: ArrayLike) -> Floats:
        """Return the observed information, which is minus the Hessian.

        Parameters
        ----------
        params : array_like
            The parameters, in the order and on the scales of the results' ``params``.

        Returns
        -------
        ndarray
            Of shape (parameters, parameters).
        """
        return -self.hessian(params)

    @public_call
    def predict(
        self,
        params: ArrayLike,
        exog: Matrix | None = None,
        exposure: Column | None = None,
        offset: Column | None = None,
        which: str = "mean",
        *,
        q: ArrayLike | None = None,
        y_values: ArrayLike | None = None,
        exog_shape: Matrix | None = None,
        exog_zero: Matrix | None = None,
        exog_cure: Matrix | None = None,
        exog_mixture: Matrix | None = None,
        exog_low: Matrix | None = None,
        entry: Column | None = None,
        groups: Column | None = None,
        exog_re: Matrix | None = None,
        fatigue_limit: Column | None = None,
        part: str = "all",
    ) -> Floats:
        """Predict from any parameters and a design matrix.

        Parameters
        ----------
        params : array_like
            The parameters, in the order and on the scales of the results' ``params``.
        exog : array_like, optional
            The design of new rows. The results' ``predict`` applies formulas instead.
        which : str
            "mean", "median", "var" or "quantile" of S; "scale" of T or its log, "linear";
            "prob" for P(S = y), "cdf" for P(S <= y), "sf" for P(S > y), "hazard" for
            P(S = y | S >= y); "restricted_mean" for E min(S, y); "share" for the share of extra
            zeros or of cures.
        q : float or list, optional
            The probabilities for "quantile".
        y_values : number, list or str, optional
            The y of those. For a probability, the default is 0 to the largest response. The
            name of a column, or a Series with the rows' index, gives each row its own y.
        offset, exposure : array_like, optional
            For the new rows. Those that the model took by column name come from ``exog``.
        exog_shape, exog_zero, exog_cure, exog_mixture, exog_low, exog_re : array_like, optional
            Their other designs, where the model has no formula for them.
        entry : array_like, optional
            Take each unit to have reached this age. Without it a unit is new, whatever the model's
            own entry.
        groups : array_like or str, optional
            The fitted group of each unit. Without it, or where it is missing, a group is new.
        fatigue_limit : array_like, optional
            The stress of the new rows, where no column of theirs gives it.
        part : {"all", "main", "low"}
            "main" leaves out any share of zeros or cures. Of two populations, each takes one.

        Returns
        -------
        ndarray
            One line a row, and a column for each of a list of ``q`` or ``y_values``.
        """
        sample = self._sample
        given = Keywords(
            exposure=exposure,
            offset=offset,
            exog_shape=exog_shape,
            exog_zero=exog_zero,
            exog_cure=exog_cure,
            exog_mixture=exog_mixture,
            exog_low=exog_low,
            entry=entry,
            groups=groups,
            exog_re=exog_re,
            fatigue_limit=fatigue_limit,
        )
        new = new_rows(sample, exog, False, given)
        quantity = Quantity.read(which, q, y_values, new, sample, part)
        new = cautions.with_common_entry(sample, new, quantity, exog is None)
        return delta_method.predict(
            sample, fitting.check_params(sample.layout, params), new, quantity
        )

    def get_distribution(
        self,
        params: ArrayLike,
        exog: Matrix | None = None,
        exposure: Column | None = None,
        offset: Column | None = None,
        *,
        exog_shape: Matrix | None = None,
        exog_zero: Matrix | None = None,
        exog_cure: Matrix | None = None,
        exog_mixture: Matrix | None = None,
        exog_low: Matrix | None = None,
        entry: Column | None = None,
        groups: Column | None = None,
        exog_re: Matrix | None = None,
        fatigue_limit: Column | None = None,
        part: str = "all",
        scale: float = 1.0,
    ) -> Frozen:
        """Return the distribution of S under any parameters, for each row of a design matrix.

        Parameters
        ----------
        params : array_like
            The parameters, in the order and on the scales of the results' ``params``.
        exog : array_like, optional
            The design of new rows.
        offset, exposure : array_like, optional
            For the new rows. Those that the model took by column name come from ``exog``.
        exog_shape, exog_zero, exog_cure, exog_mixture, exog_low, exog_re : array_like, optional
            Their other designs, where the model has no formula for them.
        entry : array_like, optional
            Take each unit to have reached this age. Without it a unit is new, whatever the model's
            own entry.
        groups : array_like or str, optional
            The fitted group of each unit. Without it, or where it is missing, a group is new.
        fatigue_limit : array_like, optional
            The stress of the new rows, where no column of theirs gives it.
        part : {"all", "main", "low"}
            "main" leaves out any share of zeros or cures. Of two populations, each takes one.
        scale : float
            A GLM's dispersion, which statsmodels' helpers pass. It must be 1.

        Returns
        -------
        frozen SciPy distribution
            With the methods of ``bsd``.
        """
        if scale != 1:
            raise ValueError("scale= is a GLM's dispersion, which is 1 here. Use exposure=.")
        given = Keywords(
            exposure=exposure,
            offset=offset,
            exog_shape=exog_shape,
            exog_zero=exog_zero,
            exog_cure=exog_cure,
            exog_mixture=exog_mixture,
            exog_low=exog_low,
            entry=entry,
            groups=groups,
            exog_re=exog_re,
            fatigue_limit=fatigue_limit,
        )
        layout = self._sample.layout
        new = new_rows(self._sample, exog, False, given)
        return delta_method.distribution(
            self._sample, fitting.check_params(layout, params), new, part
        )

    cdf = refusal("cdf", "Use get_distribution(...).cdf.")
    pdf = refusal("pdf", "Use get_distribution(...).pmf.")
    cov_params_func_l1 = refusal("cov_params_func_l1", "Use fit_regularized(refit=True).")
    hessian_factor = refusal("hessian_factor", "Use hessian.")
    expandparams = refusal("expandparams", "Use fit_constrained.")
    reduceparams = refusal("reduceparams", "Use fit_constrained.")
