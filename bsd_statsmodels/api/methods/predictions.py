"""Predictions and marginal effects."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NoReturn

import pandas as pd
from numpy.typing import ArrayLike

from ..._utils.arrays import Floats
from ...data import inputs
from ...data.alignment import Labelled, RowMap, labelled
from ...data.keywords import Column, Keywords, Matrix, Table, refuse_unexpected
from ...data.new_rows import NewRows, new_rows
from ...data.sample import Sample
from ...distribution.freezing import Frozen
from ...likelihood.observations import Observations
from ...plots import of_columns
from ...plots.axes import new_axes
from ...postestimation.effects import margins
from ...postestimation.effects.changes import Request
from ...postestimation.effects.marginal_means import Asked, MarginalMeans, marginal_means
from ...postestimation.effects.mean_ratios import mean_ratios
from ...postestimation.predictions import cautions, delta_method
from ...postestimation.predictions.contrasts import Side, contrast
from ...postestimation.predictions.quantities import Quantity
from ...postestimation.predictions.results import PredictionResults
from ..effects import MarginalEffects
from ..refusals import checked_methods
from .attributes import Attributes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@checked_methods
class Predictions(Attributes):
    """Predictions, their limits, and marginal effects."""

    def predict(
        self,
        exog: Table | None = None,
        transform: bool = True,
        *,
        which: str = "mean",
        q: ArrayLike | None = None,
        y_values: ArrayLike | None = None,
        offset: Column | None = None,
        exposure: Column | None = None,
        exog_shape: Matrix | None = None,
        exog_zero: Matrix | None = None,
        exog_cure: Matrix | None = None,
        exog_mixture: Matrix | None = None,
        exog_low: Matrix | None = None,
        exog_re: Matrix | None = None,
        entry: Column | None = None,
        groups: Column | None = None,
        fatigue_limit: Column | None = None,
        part: str = "all",
        spells: Column | None = None,
        repeat: bool = False,
    ) -> Labelled:
        """Predict for new rows, or for the fitted ones.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New data. The default is the fitted rows. A row that misses a value gets NaN.
        transform : bool
            Apply the formulas; False takes a ready design matrix.
        which : str
            "mean", "median", "var" or "quantile" of S; "scale" of T or its log, "linear";
            "prob" for P(S = y), "cdf" for P(S <= y), "sf" for P(S > y), "hazard" for
            P(S = y | S >= y); "restricted_mean" for E min(S, y); "share" for the share of extra
            zeros or of cures. At ``resolution=0``, "pdf" takes the place of "prob", and "hazard"
            is a rate. All are in the response's units, and know of no cutoff. statsmodels'
            "prob-zero", "mean-main" and "prob-main" mean the same as there.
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
            Take each unit to have reached this age. Without it a unit is new. Where all fitted rows
            share an entry, their means and averages take it, and a new row's mean asks for one.
        groups : array_like or str, optional
            The fitted group of each unit. Without it, or where it is missing, a group is new.
            With nested groups, a missing inner label is a new group in a fitted outer one.
        fatigue_limit : array_like, optional
            The stress of the new rows, where no column of theirs gives it.
        part : {"all", "main", "low"}
            "main" leaves out any share of extra zeros or cures, and any hurdle. Of two populations,
            "main" and "low" each take one, and "scale" and "linear" are otherwise the main one's.
        spells : array_like or str, optional
            Take the rows as one unit's consecutive spells, of these lengths. One line comes back.
        repeat : bool
            Repeat all those spells without end, as a load spectrum. Otherwise the last goes on.

        Returns
        -------
        Series, DataFrame or ndarray
            One line a row, and a column for each of a list of ``q`` or ``y_values``.

        Examples
        --------
        >>> strikes = sm.datasets.strikes.load_pandas().data
        >>> res = bsm.discrete_bs("duration ~ iprod", strikes).fit()
        >>> res.predict({"iprod": [-0.05, 0.05]}, which="median").tolist()
        [33.0, 15.0]
        """
        fit = self._fit
        given = Keywords(
            offset=offset,
            exposure=exposure,
            exog_shape=exog_shape,
            exog_zero=exog_zero,
            exog_cure=exog_cure,
            exog_mixture=exog_mixture,
            exog_low=exog_low,
            exog_re=exog_re,
            entry=entry,
            groups=groups,
            fatigue_limit=fatigue_limit,
            spells=spells,
            repeat=repeat,
        )
        new = new_rows(fit.sample, exog, transform, given)
        quantity = Quantity.read(which, q, y_values, new, fit.sample, part)
        new = cautions.with_common_entry(fit.sample, new, quantity, exog is None)
        cautions.warn_of_misreading(fit, new, quantity)
        return labelled(delta_method.predicted(fit, new, quantity), new.index, quantity.columns)

    def get_prediction(
        self,
        exog: Table | None = None,
        transform: bool = True,
        which: str = "mean",
        row_labels: Sequence[object] | None = None,
        average: bool = False,
        agg_weights: Column | None = None,
        y_values: ArrayLike | None = None,
        *,
        q: ArrayLike | None = None,
        offset: Column | None = None,
        exposure: Column | None = None,
        exog_shape: Matrix | None = None,
        exog_zero: Matrix | None = None,
        exog_cure: Matrix | None = None,
        exog_mixture: Matrix | None = None,
        exog_low: Matrix | None = None,
        exog_re: Matrix | None = None,
        entry: Column | None = None,
        groups: Column | None = None,
        fatigue_limit: Column | None = None,
        part: str = "all",
        spells: Column | None = None,
        repeat: bool = False,
        **unknown: NoReturn,
    ) -> PredictionResults:
        """Predict with standard errors and intervals that stay in range.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New data. The default is the fitted rows. A row that misses a value gets NaN.
        transform : bool
            Apply the formulas; False takes a ready design matrix.
        which : str
            "mean", "median", "var" or "quantile" of S; "scale" of T or its log, "linear";
            "prob" for P(S = y), "cdf" for P(S <= y), "sf" for P(S > y), "hazard" for
            P(S = y | S >= y); "restricted_mean" for E min(S, y); "share" for the share of extra
            zeros or of cures. At ``resolution=0``, "pdf" takes the place of "prob", and "hazard"
            is a rate. All are in the response's units, and know of no cutoff. statsmodels'
            "prob-zero", "mean-main" and "prob-main" mean the same as there.
        q : float or list, optional
            The probabilities for "quantile".
        y_values : number, list or str, optional
            The y of those. For a probability, the default is 0 to the largest response. The
            name of a column, or a Series with the rows' index, gives each row its own y.
        row_labels : array_like, optional
            Labels in place of the index of ``exog``.
        average : bool
            Predict the average over the rows.
        agg_weights : array_like or str, optional
            Weights of that average. For the fitted rows they multiply ``freq_weights``.
        offset, exposure : array_like, optional
            For the new rows. Those that the model took by column name come from ``exog``.
        exog_shape, exog_zero, exog_cure, exog_mixture, exog_low, exog_re : array_like, optional
            Their other designs, where the model has no formula for them.
        entry : array_like, optional
            Take each unit to have reached this age. Without it a unit is new. Where all fitted rows
            share an entry, their means and averages take it, and a new row's mean asks for one.
        groups : array_like or str, optional
            The fitted group of each unit. Without it, or where it is missing, a group is new.
            With nested groups, a missing inner label is a new group in a fitted outer one.
        fatigue_limit : array_like, optional
            The stress of the new rows, where no column of theirs gives it.
        part : {"all", "main", "low"}
            "main" leaves out any share of zeros or cures. Of two populations, each takes one.
        spells : array_like or str, optional
            Take the rows as one unit's consecutive spells, of these lengths. One line comes back.
        repeat : bool
            Repeat all those spells without end, as a load spectrum. Otherwise the last goes on.

        Returns
        -------
        PredictionResults
            See its ``summary_frame``. The limits of a quantile are the responses that go
            with the limits of T's quantile.

        Examples
        --------
        >>> strikes = sm.datasets.strikes.load_pandas().data
        >>> res = bsm.discrete_bs("duration ~ iprod", strikes).fit()
        >>> res.get_prediction({"iprod": [0.0]}).summary_frame().round(1)
           predicted   se  ci_lower  ci_upper
        0       41.9  6.7      31.8      61.8
        """
        fit = self._fit
        refuse_unexpected(unknown, self.get_prediction, "get_prediction")
        given = Keywords(
            offset=offset,
            exposure=exposure,
            exog_shape=exog_shape,
            exog_zero=exog_zero,
            exog_cure=exog_cure,
            exog_mixture=exog_mixture,
            exog_low=exog_low,
            exog_re=exog_re,
            entry=entry,
            groups=groups,
            fatigue_limit=fatigue_limit,
            spells=spells,
            repeat=repeat,
        )
        new = new_rows(fit.sample, exog, transform, given)
        quantity = Quantity.read(which, q, y_values, new, fit.sample, part)
        of_fitted = exog is None
        new = cautions.with_common_entry(
            fit.sample, new, quantity, of_fitted, average and of_fitted
        )
        if row_labels is not None:
            new.index = pd.Index(row_labels)
        weights = averaging_weights(
            fit.sample.rows if exog is None else new.rows, new, quantity, average, agg_weights
        )
        cautions.warn_of_misreading(fit, new, quantity, average)
        return delta_method.intervals(fit, new, quantity, weights)

    def get_contrast(
        self,
        new: Table,
        base: Table,
        which: str = "mean",
        kind: str = "ratio",
        average: bool = False,
        *,
        agg_weights: Column | None = None,
        q: ArrayLike | None = None,
        y_values: ArrayLike | None = None,
        offset: Column | None = None,
        exposure: Column | None = None,
        exog_shape: Matrix | None = None,
        exog_zero: Matrix | None = None,
        exog_cure: Matrix | None = None,
        exog_mixture: Matrix | None = None,
        exog_low: Matrix | None = None,
        exog_re: Matrix | None = None,
        entry: Column | None = None,
        groups: Column | None = None,
        fatigue_limit: Column | None = None,
        part: str = "all",
        **unknown: NoReturn,
    ) -> PredictionResults:
        """Compare two predictions, with an interval that allows for their shared estimates.

        Every keyword applies to both sides. Give a column's name to let the sides differ.

        Parameters
        ----------
        new, base : DataFrame, dict or array_like
            Rows as ``predict`` takes them, paired by position. ``base`` may be one row.
        which : str
            "mean", "median", "var" or "quantile" of S; "scale" of T or its log, "linear";
            "prob" for P(S = y), "cdf" for P(S <= y), "sf" for P(S > y), "hazard" for
            P(S = y | S >= y); "restricted_mean" for E min(S, y); "share" for the share of extra
            zeros or of cures. At ``resolution=0``, "pdf" takes the place of "prob", and "hazard"
            is a rate. All are in the response's units, and know of no cutoff. statsmodels'
            "prob-zero", "mean-main" and "prob-main" mean the same as there.
        q : float or list, optional
            The probabilities for "quantile".
        y_values : number, list or str, optional
            The y of those. For a probability, the default is 0 to the largest response. The
            name of a column, or a Series with the rows' index, gives each row its own y.
        kind : {"ratio", "difference"}
            ``new`` over ``base``, or ``new`` less ``base``.
        average : bool
            Compare the averages over the two sets of rows, which may then differ in number.
        agg_weights : array_like or str, optional
            Weights of those averages.
        offset, exposure : array_like, optional
            For the new rows. Those that the model took by column name come from ``exog``.
        exog_shape, exog_zero, exog_cure, exog_mixture, exog_low, exog_re : array_like, optional
            Their other designs, where the model has no formula for them.
        entry : array_like, optional
            Take each unit to have reached this age. Without it a unit is new. Where all fitted rows
            share an entry, their means and averages take it, and a new row's mean asks for one.
        groups : array_like or str, optional
            The fitted group of each unit. Without it, or where it is missing, a group is new.
            With nested groups, a missing inner label is a new group in a fitted outer one.
        fatigue_limit : array_like, optional
            The stress of the new rows, where no column of theirs gives it.
        part : {"all", "main", "low"}
            "main" leaves out any share of zeros or cures. Of two populations, each takes one.

        Returns
        -------
        PredictionResults
            See its ``summary_frame``. Quantiles are compared as T's, without rounding.

        Examples
        --------
        >>> strikes = sm.datasets.strikes.load_pandas().data
        >>> res = bsm.discrete_bs("duration ~ iprod", strikes).fit()
        >>> res.get_contrast({"iprod": [0.05]}, {"iprod": [0.0]}, "median").predicted.round(2)
        array([0.67])
        """
        refuse_unexpected(unknown, self.get_contrast, "get_contrast")
        given = Keywords(
            offset=offset,
            exposure=exposure,
            exog_shape=exog_shape,
            exog_zero=exog_zero,
            exog_cure=exog_cure,
            exog_mixture=exog_mixture,
            exog_low=exog_low,
            exog_re=exog_re,
            entry=entry,
            groups=groups,
            fatigue_limit=fatigue_limit,
        )
        fit, sides = self._fit, []
        for table in (new, base):
            rows = new_rows(fit.sample, table, True, given)
            quantity = Quantity.read(which, q, y_values, rows, fit.sample, part)
            rows = cautions.with_common_entry(fit.sample, rows, quantity, table is None, True)
            cautions.warn_of_misreading(fit, rows, quantity, average)
            counted = fit.sample.rows if table is None else rows.rows
            weights = averaging_weights(counted, rows, quantity, average, agg_weights)
            sides.append(Side(rows, quantity, weights))
        return contrast(fit, sides[0], sides[1], kind)

    def get_distribution(
        self,
        exog: Table | None = None,
        transform: bool = True,
        *,
        offset: Column | None = None,
        exposure: Column | None = None,
        exog_shape: Matrix | None = None,
        exog_zero: Matrix | None = None,
        exog_cure: Matrix | None = None,
        exog_mixture: Matrix | None = None,
        exog_low: Matrix | None = None,
        exog_re: Matrix | None = None,
        entry: Column | None = None,
        groups: Column | None = None,
        fatigue_limit: Column | None = None,
        part: str = "all",
        spells: Column | None = None,
        repeat: bool = False,
        **unknown: NoReturn,
    ) -> Frozen:
        """Return the distribution of a unit in each row.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New data. The default is the fitted rows. A row that misses a value gets NaN.
        transform : bool
            Apply the formulas; False takes a ready design matrix.
        offset, exposure : array_like, optional
            For the new rows. Those that the model took by column name come from ``exog``.
        exog_shape, exog_zero, exog_cure, exog_mixture, exog_low, exog_re : array_like, optional
            Their other designs, where the model has no formula for them.
        entry : array_like, optional
            Take each unit to have reached this age. Without it a unit is new. Where all fitted rows
            share an entry, their means and averages take it, and a new row's mean asks for one.
        groups : array_like or str, optional
            The fitted group of each unit. Without it, or where it is missing, a group is new.
            With nested groups, a missing inner label is a new group in a fitted outer one.
        fatigue_limit : array_like, optional
            The stress of the new rows, where no column of theirs gives it.
        part : {"all", "main", "low"}
            "main" leaves out any share of zeros or cures. Of two populations, each takes one.
        spells : array_like or str, optional
            Take the rows as one unit's consecutive spells, of these lengths. One line comes back.
        repeat : bool
            Repeat all those spells without end, as a load spectrum. Otherwise the last goes on.

        Returns
        -------
        frozen SciPy distribution
            In the response's units, with the methods of ``bsd``. At ``resolution=0`` it is
            continuous, with ``pdf`` in place of ``pmf``.
        """
        refuse_unexpected(unknown, self.get_distribution, "get_distribution")
        given = Keywords(
            offset=offset,
            exposure=exposure,
            exog_shape=exog_shape,
            exog_zero=exog_zero,
            exog_cure=exog_cure,
            exog_mixture=exog_mixture,
            exog_low=exog_low,
            exog_re=exog_re,
            entry=entry,
            groups=groups,
            fatigue_limit=fatigue_limit,
            spells=spells,
            repeat=repeat,
        )
        fit = self._fit
        new = delta_method.with_finite_lives(fit, new_rows(fit.sample, exog, transform, given))
        return delta_method.distribution(fit.sample, fit.params, new, part)

    def get_marginal_means(
        self,
        column: str | int,
        values: ArrayLike | None = None,
        by: str | int | None = None,
        which: str = "mean",
        *,
        q: ArrayLike | None = None,
        y_values: ArrayLike | None = None,
        entry: Column | None = None,
        part: str = "all",
        at: Mapping[str, object] | None = None,
        exposure: Column | None = None,
    ) -> MarginalMeans:
        """Set a column to one value in every fitted row, predict, and average; for each value.

        The column moves in every formula that has it. All else stays as it is in each row, with
        any exposure. Units are new, and with groups they are of a new group.

        Parameters
        ----------
        column : str
            A covariate, as it is in the data.
        values : list, optional
            The default is a factor's levels in order, or 21 values across the range of a number.
            A number that has at most eight values is taken at each.
        by : str, optional
            A second covariate, to be set to each of its levels or quartiles.
        which, q, y_values, part
            As in ``predict``. For a quantile, the result is the average of the rows' quantiles.
        entry : array_like, optional
            The least value that each fitted row can have, or one for all. The default is any entry
            that all rows share.
        at : dict, optional
            Other columns to hold at one value in every row.
        exposure : float or array_like, optional
            In place of each row's own. 1 gives rates.

        Returns
        -------
        MarginalMeans
            With a prediction's ``summary_frame`` and ``conf_int``, and ``pairwise`` for contrasts.

        References
        ----------
        Therneau, T. "Population contrasts". A vignette of the R package survival.

        Examples
        --------
        >>> strikes = sm.datasets.strikes.load_pandas().data
        >>> res = bsm.discrete_bs("duration ~ iprod", strikes).fit()
        >>> means = res.get_marginal_means("iprod", [0, 0.05])
        >>> means.predicted.round(1), means.pairwise("ratio").estimate.round(2).to_dict()
        (array([41.9, 28.1]), {'0.05 / 0': 0.67})
        """
        rows = _with_entries(self._fit.sample, entry, exposure).rows
        offset = None if exposure is None else rows.offset
        asked = Asked(which, q, y_values, part, Request(atexog=at, entry=rows.entry, offset=offset))
        return marginal_means(self._fit, column, values, by, asked)

    def plot_marginal_means(
        self,
        column: str | int,
        values: ArrayLike | None = None,
        by: str | int | None = None,
        which: str = "mean",
        *,
        q: ArrayLike | None = None,
        y_values: ArrayLike | None = None,
        entry: Column | None = None,
        part: str = "all",
        at: Mapping[str, object] | None = None,
        exposure: Column | None = None,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw ``get_marginal_means``: points with limits for a factor, or curves with bands.

        Parameters
        ----------
        column, values, by, which, q, y_values, entry, part, at, exposure
            As in ``get_marginal_means``.
        alpha : float
            One minus the confidence of the limits, each taken alone.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure drawn on.
        """
        means = self.get_marginal_means(
            column,
            values,
            by,
            which,
            q=q,
            y_values=y_values,
            entry=entry,
            part=part,
            at=at,
            exposure=exposure,
        )
        table = means.summary_frame(alpha)
        return of_columns.marginal_means(new_axes(ax), table, means._subject, alpha)

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Mapping[str | int, object] | ArrayLike | None = None,
        dummy: bool = False,
        count: bool = False,
        *,
        by: str | None = None,
        entry: Column | None = None,
        part: str = "all",
        which: str = "mean",
        q: float | None = None,
        y_values: float | None = None,
    ) -> MarginalEffects:
        """Return the marginal effects of the covariates on the mean, or on another prediction.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero", "all"}
            Average the effects, take them at a central row, or give each row's.
        method : {"dydx", "eyex", "dyex", "eydx"}
            Slopes, or elasticities in the mean, the covariate or both.
        atexog : dict or array_like, optional
            Values to hold columns at, by name or position, or rows to use in place of the data.
        dummy : bool
            For a 0/1 column, give the change from 0 to 1; for a level, from the baseline.
        count : bool
            For a whole-number column, give half the change from one less to one more.
        by : {"column", "variable"}, optional
            Move one column of the design at a time, or one variable of the data through every
            term that it is in. A factor then gives each level's difference from the reference,
            and is averaged over, not held at a centre, while other variables move. The default is
            "variable" with a formula, unless ``dummy``, ``count`` or ``atexog`` speaks of columns.
        entry : array_like, optional
            The age that each row has reached. The default is any entry that all rows share.
        part : {"all", "main", "low"}
            "main" leaves out any share of zeros or cures. Of two populations, each takes one.
        which, q, y_values
            As in ``predict``, at one q or y. A quantile is T's, which has no steps.

        Returns
        -------
        MarginalEffects

        Examples
        --------
        >>> strikes = sm.datasets.strikes.load_pandas().data
        >>> res = bsm.discrete_bs("duration ~ iprod", strikes).fit()
        >>> res.get_margeff().margeff.round()
        array([-328.])
        """
        sample = self._fit.sample
        new = _with_entries(sample, entry)
        quantity = Quantity.read(which, q, y_values, new, sample, part)
        if quantity.points.ndim:
            raise ValueError(f"Effects on which={which!r} need one number as their q or y_values.")
        request = Request(at.lower(), method.lower(), atexog, dummy, count, new.rows.entry)
        names, effects, cov, pivots = margins.marginal_effects(self._fit, request, by, quantity)
        of = sample.y_name if which == "mean" else quantity.in_words(sample)
        titles = {"model": type(self.model).__name__, "response": of}
        return MarginalEffects(
            effects, cov, names, {"method": request.method, "at": request.at}, titles, pivots
        )

    def mean_ratios(self, alpha: float = 0.05, entry: Column | None = None) -> pd.DataFrame:
        """Return the factor by which each variable multiplies the mean: its rate ratio.

        Each is a ratio of means that are averaged over the fitted rows: of a level to the
        reference, of 1 to 0 for a dummy, or of x + 1 to x. It follows the variable through every
        term, the shape and any share.

        Parameters
        ----------
        alpha : float
            One minus the confidence.
        entry : array_like, optional
            The age that each fitted row has reached. The default is any entry that all share.

        Returns
        -------
        DataFrame
            ``ratio``, ``ci_lower``, ``ci_upper``, and the ``pvalue`` against a ratio of 1.

        Examples
        --------
        >>> strikes = sm.datasets.strikes.load_pandas().data.eval("percent = 100 * iprod")
        >>> bsm.discrete_bs("duration ~ percent", strikes).fit().mean_ratios().round(2)
                 ratio  ci_lower  ci_upper  pvalue
        percent   0.92      0.87      0.98    0.01
        """
        return mean_ratios(self._fit, alpha, _with_entries(self._fit.sample, entry).rows.entry)


def _with_entries(sample: Sample, entry: Column | None, exposure: Column | None = None) -> NewRows:
    """Return the fitted rows at these ages, or else at any entry that they all share."""
    new = new_rows(sample, given=Keywords(entry=entry, exposure=exposure))
    if not new.complete.all():
        raise ValueError(
            "entry or exposure is missing in some rows. Give one for each, or a number."
        )
    return cautions.with_common_entry(sample, new, Quantity("mean"), of_fitted=True)


def averaging_weights(
    rows: Observations, new: NewRows, quantity: Quantity, average: bool, agg_weights: Column | None
) -> Floats | None:
    """Return the weights of an average over the rows, if one is asked for."""
    if average and quantity.which == "quantile":
        raise ValueError("average=True is not available for quantiles, which do not average.")
    if agg_weights is None:
        return rows.counts if average else None
    if not average:
        raise ValueError("agg_weights weigh an average, so they need average=True.")
    aligned = RowMap(len(new.rows), new.index).column(agg_weights, "agg_weights", new.frame)
    weights = inputs.read_keyword("freq_weights", aligned, "agg_weights", new.index, rows.recording)
    return rows.counts * weights
