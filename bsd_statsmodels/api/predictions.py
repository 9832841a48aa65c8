"""The results' predictions and marginal effects."""

from __future__ import annotations

from typing import Any

import pandas as pd

from ..data import inputs
from ..data.alignment import RowMap
from ..data.new_rows import NewRows, new_rows
from ..data.sample import labelled
from ..distribution.scipy_face import FrozenFloor
from ..postestimation import margins, prediction
from ..postestimation.changes import Request
from .estimates import EstimationResults
from .model import frozen


class PredictionMethods(EstimationResults):
    """What the fit says of new rows."""

    def _request(
        self, exog: Any, transform: bool, which: str, keywords: dict[str, Any]
    ) -> tuple[NewRows, prediction.Quantity]:
        sample = self._fit.sample
        q, y_values = keywords.pop("q"), keywords.pop("y_values")
        new = new_rows(sample, exog, transform, **keywords)
        return new, prediction.Quantity.read(which, q, y_values, new, sample.tally.largest)

    def predict(
        self,
        exog: Any = None,
        transform: bool = True,
        *,
        which: str = "mean",
        q: Any = None,
        y_values: Any = None,
        offset: Any = None,
        exposure: Any = None,
        exog_shape: Any = None,
        entry: Any = None,
    ) -> Any:
        """Predict for new rows, or for the fitted ones.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New data. A row that misses a value gets NaN.
        transform : bool
            Apply the formulas; False takes a ready design matrix.
        which : str
            "mean", "median", "var" or "quantile" of S; "scale" of T or its log, "linear";
            "prob" for P(S = y), "sf" for P(S > y), "hazard" for P(S = y | S >= y).
        q : float or list, optional
            The probabilities for "quantile".
        y_values : number, list or str, optional
            The y for "prob", "sf" and "hazard". The default is 0 to the largest response. The
            name of a column gives each row its own y.
        offset, exposure, exog_shape : array_like, optional
            For the new rows. Those that the model took by column name come from ``exog``.
        entry : array_like, optional
            Predict given S >= entry. Without it a unit is new, whatever the model's own entry.

        Returns
        -------
        Series, DataFrame or ndarray
            One row a row, and a column for each of a list of ``q`` or ``y_values``.
        """
        keywords = dict(
            q=q,
            y_values=y_values,
            offset=offset,
            exposure=exposure,
            exog_shape=exog_shape,
            entry=entry,
        )
        new, quantity = self._request(exog, transform, which, keywords)
        values = prediction.predict(self._fit.sample, self._fit.params, new, quantity)
        return labelled(values, new.index, quantity.columns)

    def get_prediction(
        self,
        exog: Any = None,
        transform: bool = True,
        which: str = "mean",
        row_labels: Any = None,
        average: bool = False,
        agg_weights: Any = None,
        y_values: Any = None,
        *,
        q: Any = None,
        **kwargs: Any,
    ) -> prediction.PredictionResults:
        """Predict with standard errors and intervals that stay in range.

        Parameters
        ----------
        exog, transform, which, y_values, q, **kwargs
            As in ``predict``.
        row_labels : array_like, optional
            Labels in place of the index of ``exog``.
        average : bool
            Predict the average over the rows.
        agg_weights : array_like, optional
            Weights of that average. For the fitted rows they multiply ``freq_weights``.

        Returns
        -------
        PredictionResults
            See its ``summary_frame``. The limits of a quantile are the whole numbers that go
            with the limits of T's quantile.
        """
        inputs.refuse_unknown(
            kwargs, ("offset", "exposure", "exog_shape", "entry"), "get_prediction"
        )
        new, quantity = self._request(
            exog, transform, which, {"q": q, "y_values": y_values, **kwargs}
        )
        if row_labels is not None:
            new.index = pd.Index(row_labels)
        if agg_weights is not None and not average:
            raise ValueError("agg_weights weigh an average, so they need average=True.")
        weights = None
        if average:
            weights = (self._fit.sample.rows if exog is None else new.rows).counts
            if agg_weights is not None:
                aligned = RowMap(len(new.rows), new.index).column(agg_weights, "agg_weights")
                weights = weights * inputs.read_keyword(
                    "freq_weights", aligned, "agg_weights", new.index
                )
        df = self._df_tests if self.use_t else None
        return prediction.intervals(self._fit, new, quantity, weights, df)

    def get_distribution(
        self, exog: Any = None, transform: bool = True, **kwargs: Any
    ) -> FrozenFloor:
        """Return the frozen SciPy distribution of a unit in each row.

        Parameters
        ----------
        exog, transform, **kwargs
            As in ``predict``: ``offset``, ``exposure``, ``exog_shape`` and ``entry``.
        """
        inputs.refuse_unknown(
            kwargs, ("offset", "exposure", "exog_shape", "entry"), "get_distribution"
        )
        sample = self._fit.sample
        return frozen(sample, self._fit.params, new_rows(sample, exog, transform, **kwargs))

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Any = None,
        dummy: bool = False,
        count: bool = False,
        *,
        by: str = "column",
        entry: Any = None,
    ) -> margins.MarginalEffects:
        """Return the marginal effects of the covariates on the mean.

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
        by : {"column", "variable"}
            Move one column of the design at a time, or one variable of the data through every
            term that it is in. A factor then gives each level's difference from the reference,
            and is averaged over, not held at a centre, while other variables move.
        entry : array_like, optional
            As in ``predict``: the age that each row has reached. Without it a unit is new.

        Returns
        -------
        MarginalEffects
        """
        if entry is not None:
            new = new_rows(self._fit.sample, entry=entry)
            if not new.complete.all():
                raise ValueError("entry is missing in some rows. Give one for each, or a number.")
            entry = new.rows.entry
        request = Request(at.lower(), method.lower(), atexog, dummy, count, entry)
        return margins.marginal_effects(self._fit, type(self.model).__name__, request, by)
