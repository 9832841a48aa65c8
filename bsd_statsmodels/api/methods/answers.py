"""The questions that follow a fit: what fails next, at what stress, and how well it predicts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NoReturn, cast

import pandas as pd
from numpy.typing import ArrayLike

from ..._utils.randomness import Seed
from ...data.formula.scope import capture
from ...data.held_out import held_out_rows
from ...data.keywords import Column, Keywords, Matrix, Table, refuse_unexpected
from ...diagnostics import evaluation
from ...planning import guesses
from ...planning.plan import StudyPlan
from ...postestimation.answers import forecasting, solving
from ...postestimation.limits.levels import Level, Method
from ..refusals import checked_methods
from .attributes import Attributes


@checked_methods
class Answers(Attributes):
    """Forecasts, the stress for a life, and scores on new data."""

    def forecast(
        self,
        horizon: ArrayLike,
        alpha: float = 0.05,
        n_sim: int = 999,
        rng: Seed = None,
        *,
        until: Column | None = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Forecast the failures among the fitted units that are still running.

        Parameters
        ----------
        horizon : number, list or Series
            How much longer each of them runs from its own age, in the response's units. None is
            replaced. A Series with the rows' index gives each unit its own.
        alpha : float
            One minus the confidence.
        n_sim : int
            The number of simulated estimates behind the limits.
        rng : int or numpy.random.Generator, optional
            The source of randomness.
        until : float, str or array_like, optional
            An age past which no failure is counted, such as a warranty's end; or a column of them.
        progress : bool
            Show a bar during long work.

        Returns
        -------
        DataFrame
            A line for each horizon: the ``expected`` failures, and ``lower`` and ``upper`` limits
            that allow for both chance and the error of the estimates. ``attrs`` holds the number
            of units ``running``, ``n_sim``, ``n_failed`` and the ``design`` that was assumed.

        References
        ----------
        Tian, Q., Meng, F., Nordman, D. J. and Meeker, W. Q. (2021). "Predicting the number of
        future events". Journal of the American Statistical Association.
        doi:10.1080/01621459.2020.1850461.

        Examples
        --------
        >>> heart = sm.datasets.heart.load_pandas().data
        >>> res = bsm.discrete_weibull("survival ~ age", heart, event="censors").fit()
        >>> res.forecast([30, 365], rng=1).expected.round(1).to_dict()
        {30: 0.7, 365: 6.1}
        """
        return forecasting.forecast(self._fit, horizon, Level.read(alpha), n_sim, rng, until)

    def plan_study(
        self, design: Table, units: Column | None = None, stop: Column | None = None
    ) -> StudyPlan:
        """Plan a further study, taking this fit's model and estimates as true.

        Parameters
        ----------
        design : DataFrame or dict
            A row for each condition.
        units, stop : optional
            As in ``bsd_statsmodels.plan_study``. After a censored pilot, a stop must be given.

        Returns
        -------
        StudyPlan
            As from ``bsd_statsmodels.plan_study``. It counts only the new units. Constraints stay,
            and so does an ``entry`` or a ``cutoff`` that was given as one number.

        References
        ----------
        Ma, H. and Meeker, W. Q. (2009). "Strategy for planning accelerated life tests with small
        sample sizes". Statistics Preprints 61, Iowa State University.
        """
        truth, tally = guesses.from_fit(self._fit), self._fit.sample.tally
        is_timed = bool(tally.running) and not self._fit.layout.family.is_count
        table = guesses.read_design(design, units, stop, is_timed)
        return StudyPlan(truth, guesses.suited(truth, table, units))

    def solve_for(
        self,
        column: str | int,
        life: ArrayLike,
        q: float = 0.1,
        at: Mapping[str, object] | pd.DataFrame | None = None,
        alpha: float = 0.05,
        side: str = "both",
        n_sim: int | None = None,
        rng: Seed = None,
        *,
        method: str | None = None,
        spells: Column | None = None,
        repeat: bool = False,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Return the value of a covariate, such as a stress, that gives a required life.

        With ``spells``, return the allowable factor on that covariate in a load spectrum.

        Parameters
        ----------
        column : str
            The covariate, as it is in the data. It moves in every term that it is in.
        life : float or list
            The life that the ``q`` quantile of T is to have. With a fatigue limit, ``np.inf`` gives
            the ``q`` quantile of the limit.
        q : float
            The share of units that may fail before it.
        at : dict, optional
            Values of other covariates. The rest sit at their median or commonest level. Lists
            give a solution at each of their values. With ``spells``, a table with a row for each.
        alpha : float
            One minus the confidence.
        side : {"both", "lower", "upper"}
            Which limits of the covariate to give. Where life falls with it, "lower" is the safe
            one.
        n_sim : int, optional
            Calibrate the profile with this many data sets simulated from the fit, such as 999.
        rng : int or numpy.random.Generator, optional
            The source of randomness for those.
        method : {"wald", "profile"}, optional
            By default, the limits allow for a small sample. "wald" gives large-sample ones, and
            "profile" follows the likelihood.
        spells : str or array_like, optional
            The length of each spell in ``at``, as in ``predict``.
        repeat : bool
            Repeat those spells as a block. Otherwise the last goes on.
        progress : bool
            Show a bar during long work.

        Returns
        -------
        DataFrame
            A line for each life: ``estimate``, ``ci_lower`` and ``ci_upper``.
            An open side, or a limit that is never reached, is as far as the
            formula's terms have a value: 0 for a log, and often infinity.

        Raises
        ------
        ValueError
            If no value gives the life, if several do, or if the covariate is a factor.

        References
        ----------
        Jeng, S.-L. and Meeker, W. Q. (1999). "Comparisons of approximate confidence interval
        procedures for Type I censored data". Statistics Preprints, Iowa State University.

        Examples
        --------
        >>> strikes = sm.datasets.strikes.load_pandas().data
        >>> res = bsm.discrete_bs("duration ~ iprod", strikes).fit()
        >>> res.solve_for("iprod", life=20, q=0.5).round(3).values.tolist()
        [[0.016, -0.031, 0.076]]
        """
        level, given = Level.read(alpha, side), Keywords(spells=spells, repeat=repeat)
        how = Method.read(method, n_sim, rng)
        if spells is not None:
            return solving.factor_for(self._fit, column, life, q, at, given, level, how)
        held = cast("Mapping[str, object] | None", at)
        return solving.solve_for(self._fit, column, life, q, held, level, how)

    def evaluate(
        self,
        data: Table,
        *,
        endog: Column | None = None,
        event: Column | None = None,
        upper: Column | None = None,
        entry: Column | None = None,
        cutoff: Column | None = None,
        freq_weights: Column | None = None,
        offset: Column | None = None,
        exposure: Column | None = None,
        exog_shape: Matrix | None = None,
        exog_zero: Matrix | None = None,
        exog_cure: Matrix | None = None,
        exog_mixture: Matrix | None = None,
        exog_low: Matrix | None = None,
        exog_re: Matrix | None = None,
        groups: Column | None = None,
        fatigue_limit: Column | None = None,
        rng: Seed = None,
        **unknown: NoReturn,
    ) -> evaluation.Evaluation:
        """Measure how well the fit predicts rows that were held out of it.

        Parameters
        ----------
        data : DataFrame or array_like
            The rows, with the columns that the model was fitted from. Without a formula, their
            design.
        endog : array_like, optional
            Their responses, if no formula gives them.
        exog_shape, exog_zero, exog_cure, exog_mixture, exog_low, exog_re : array_like, optional
            Their designs, where no formula gives them.
        event, upper, entry, cutoff, freq_weights, offset, exposure : array_like, optional
            As for the model. Those that it took by column name, or as a scalar, need no repeating.
        groups : array_like or str, optional
            Their fitted groups. Without it, each row is scored alone, as a unit of a new group.
        fatigue_limit : array_like, optional
            The stress of the new rows, where no column of theirs gives it.
        rng : int or numpy.random.Generator, optional
            For the residuals. Without it their draw is the same on every run.

        Returns
        -------
        Evaluation
            ``llf``, ``loglikeobs``, ``resid_quantile``, ``concordance`` and ``nobs``.

        Examples
        --------
        >>> heart = sm.datasets.heart.load_pandas().data
        >>> res = bsm.discrete_weibull("survival ~ age", heart[::2], event="censors").fit()
        >>> res.evaluate(heart[1::2])
        Evaluation(llf=-162.573, concordance=0.6453, nobs=34)
        """
        refuse_unexpected(unknown, self.evaluate, "evaluate")
        given = Keywords(
            event=event,
            upper=upper,
            entry=entry,
            cutoff=cutoff,
            freq_weights=freq_weights,
            offset=offset,
            exposure=exposure,
            exog_shape=exog_shape,
            exog_zero=exog_zero,
            exog_cure=exog_cure,
            exog_mixture=exog_mixture,
            exog_low=exog_low,
            exog_re=exog_re,
            groups=groups,
            fatigue_limit=fatigue_limit,
        )
        rows = held_out_rows(self._fit.sample, data, endog, given, capture())
        return evaluation.evaluate(self._fit, rows, rng)
