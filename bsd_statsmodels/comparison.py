"""Tables and tests that compare fits: ours, and statsmodels' count models."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.discrete.discrete_model import CountModel
from statsmodels.discrete.truncated_model import TruncatedLFGeneric
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM

from . import saving
from .alerts import check_choice
from .arrays import Array
from .inference import HypothesisTest
from .models import DiscreteBS
from .observations import Observations
from .results.estimates import EstimationResults
from .sample import Sample, label_hash


class ComparisonTable(pd.DataFrame):
    """A DataFrame of models, best first, whose ``results`` maps each name to its fit."""

    _metadata: ClassVar[list[str]] = ["results"]
    results: dict[Any, Any]


@dataclass
class _Entry:
    """What a comparison needs of any fit."""

    results: Any
    llf: float
    n_params: int
    nobs: float
    converged: bool
    note: str
    identity: list[Any]
    sample: Sample | None = None
    rows: Observations | None = None

    def unit_loglikes(self) -> tuple[Array, Observations]:
        """Return the log-likelihood of one unit of each row, and the rows."""
        model, params = self.results.model, np.asarray(self.results.params)
        if self.sample is not None:
            x = self.sample.basis.coordinates(params)
            return self.sample.likelihood.row_jets(x, 0)[0], self.sample.rows
        assert self.rows is not None
        if isinstance(model, GLM):
            return model.family.loglike_obs(model.endog, np.asarray(self.results.mu)), self.rows
        return np.asarray(model.loglikeobs(params)), self.rows


def _read(results: Any, name: Any) -> _Entry:
    inner = getattr(results, "_results", results)
    if isinstance(inner, EstimationResults):
        fit = inner._fit
        note = fit.failure or (inner.notes[0] if fit.on_bound else "")
        return _Entry(
            results,
            fit.llf,
            len(fit.params),
            inner.nobs,
            fit.converged,
            note,
            fit.sample.identity(),
            fit.sample,
        )
    model = getattr(inner, "model", None)
    if model is None or not hasattr(inner, "params"):
        raise TypeError(
            f"{name!r} is a {type(results).__name__}, not fitted results. Call .fit() first."
        )
    _require_count_likelihood(inner, name)
    if model.endog is None:
        raise ValueError(f"{name!r} has had its data removed, so its rows cannot be checked.")
    endog = np.asarray(model.endog, dtype=float)
    if np.any(endog % 1):
        raise ValueError(
            f"{name!r} has a response that is not whole, so its llf is no probability."
        )
    entry = (
        np.full(len(endog), model.trunc + 1.0) if isinstance(model, TruncatedLFGeneric) else None
    )
    weights = np.asarray(model.freq_weights, dtype=float) if isinstance(model, GLM) else None
    rows = Observations(endog, np.empty((len(endog), 0)), entry=entry, weights=weights)
    constraints = getattr(inner, "constraints", None)
    size = len(inner.params) - (0 if constraints is None else len(constraints.coefs))
    converged = getattr(inner, "converged", None)
    if converged is None:
        converged = getattr(inner, "mle_retvals", {}).get("converged", True)
    llf = float(inner.llf)
    converged = bool(np.all(converged)) and np.isfinite(llf)
    identity = [rows.fingerprint(), label_hash(model.data.row_labels)]
    note = "" if converged else "statsmodels reports no convergence."
    return _Entry(
        results, llf, size, rows.counts.sum(), bool(converged), note, identity, None, rows
    )


def _require_count_likelihood(results: Any, name: Any) -> None:
    model = results.model
    kind = type(model).__name__
    if isinstance(model, GLM):
        kind = f"a GLM with the {type(model.family).__name__} family"
        counts = isinstance(model.family, families.Poisson | families.NegativeBinomial)
    else:
        counts = isinstance(model, CountModel)
    if not counts:
        raise ValueError(
            f"{name!r} is {kind}, not a model of counts. Its likelihood, such as a continuous "
            "density, is not comparable with probabilities of whole numbers."
        )
    if hasattr(results, "nnz_params") or not hasattr(results, "llf"):
        raise ValueError(f"{name!r} is a penalized fit, so AIC and BIC do not apply. Use .fit().")
    if isinstance(model, GLM) and (results.scale != 1 or np.any(model.var_weights != 1)):
        raise ValueError(
            f"{name!r} has an estimated scale or var_weights, so its llf is a quasi-likelihood "
            "and not comparable. Fit it without them."
        )


def _read_all(named: Mapping[Any, Any]) -> dict[Any, _Entry]:
    entries = {name: _read(results, name) for name, results in named.items()}
    (first, base), *rest = entries.items()
    labels = {entry.identity[1] for entry in entries.values()} - {None}
    for name, entry in rest:
        if abs(entry.nobs - base.nobs) > 1e-9 * base.nobs:
            reason = f"different rows, {base.nobs:g} and {entry.nobs:g} of them"
        elif entry.identity[0] != base.identity[0]:
            reason = "different responses, or with different censoring, entry or weights"
        elif len(labels) > 1 and entry.identity[1] != base.identity[1]:
            reason = "different rows, by their labels"
        else:
            continue
        raise ValueError(
            f"{first!r} and {name!r} were fitted to {reason}, so their likelihoods are not "
            "comparable. Fit both to the same data, after dropping missing values."
        )
    return entries


def _table(entries: dict[Any, _Entry], errors: dict[Any, str]) -> ComparisonTable:
    lines = {name: (e.llf, e.n_params, e.converged, e.note) for name, e in entries.items()}
    lines |= {name: (np.nan, np.nan, False, note) for name, note in errors.items()}
    table = pd.DataFrame(
        list(lines.values()), list(lines), ["llf", "n_params", "converged", "note"]
    )
    nobs = next(iter(entries.values())).nobs
    aic = -2 * table.llf + 2 * table.n_params
    delta = (aic - aic[table.converged].min()).where(table.converged)
    support = np.exp(-delta / 2).fillna(0)
    table = table.assign(
        aic=aic,
        bic=-2 * table.llf + np.log(nobs) * table.n_params,
        delta_aic=delta,
        weight=support / max(support.sum(), 1),
    ).sort_values(["converged", "aic"], ascending=[False, True])
    out = ComparisonTable(
        table[["llf", "n_params", "aic", "bic", "delta_aic", "weight", "converged", "note"]]
    )
    out.results = {name: entries[name].results for name in out.index if name in entries}
    return out


def compare(results: Mapping[Any, Any] | Iterable[Any]) -> ComparisonTable:
    """Rank fits of the same data by AIC.

    Parameters
    ----------
    results : dict or list
        Our results, or those of statsmodels' count models and Poisson or negative binomial
        GLMs. A list is named by model class.

    Returns
    -------
    DataFrame
        ``llf``, ``n_params``, ``aic``, ``bic``, ``delta_aic``, the Akaike ``weight``,
        ``converged`` and a ``note``, best first. A fit without a maximum comes last, with no
        weight. The attribute ``results`` maps each name to its fit.

    Raises
    ------
    ValueError
        If the likelihoods are not comparable: other rows or responses, or a density.
    """
    if hasattr(results, "params"):
        raise TypeError("compare takes a dict or a list of results, as in compare([a, b]).")
    if not isinstance(results, Mapping):
        named: dict[Any, Any] = {}
        for item in results:
            name = kind = type(getattr(item, "model", item)).__name__
            while name in named:
                name = f"{kind} ({sum(str(n).split()[0] == kind for n in named) + 1})"
            named[name] = item
        results = named
    if not results:
        raise ValueError("There are no results to compare.")
    return _table(_read_all(results), {})


def compare_families(formula: str, data: Any, **keywords: Any) -> ComparisonTable:
    """Fit all six families, and rank them.

    Parameters
    ----------
    formula, data
        As in ``discrete_bs``.
    **keywords
        Its keywords, for all six; ``df`` and ``power`` for the family that has each; and
        ``cov_type``, ``cov_kwds``, ``use_t`` and ``maxiter`` for ``fit``.

    Returns
    -------
    DataFrame
        As from :func:`compare`, with the fits in its attribute ``results``. A family that
        fails is flagged in ``converged`` and ``note``, without a warning.
    """
    how = {
        k: keywords.pop(k) for k in ("cov_type", "cov_kwds", "use_t", "maxiter") if k in keywords
    }
    seconds = {
        n: keywords.pop(n, None) for c in saving.MODELS.values() for n in c._family.shape_names[1:]
    }
    # The data are read once, so a fault in them is raised and not blamed on a family.
    sample = DiscreteBS.from_formula(formula, data, **keywords)._sample
    fits, errors = {}, {}
    for name, cls in saving.MODELS.items():
        fixed = cls._check_keywords({n: seconds[n] for n in cls._family.shape_names[1:]}, ())
        try:
            model = cls._from_sample(sample.for_family(cls._family, fixed))
            fits[name] = model.fit(warn_convergence=False, **how)
        except (ValueError, ArithmeticError, RuntimeError) as error:
            errors[name] = error
    if not fits:
        raise next(iter(errors.values()))
    return _table(_read_all(fits), {name: f"The fit failed: {e}" for name, e in errors.items()})


def _pair(named: Mapping[str, Any], test: str) -> list[_Entry]:
    entries = _read_all(named)
    for name, entry in entries.items():
        if not entry.converged:
            raise ValueError(f"{test} needs converged fits, and {name!r} is not. {entry.note}")
    return list(entries.values())


def _spans(large: Array, small: Array) -> bool:
    """Return whether every column of ``small`` is a combination of those of ``large``."""
    axes = np.linalg.qr(large)[0]
    rest = small - axes @ (axes.T @ small)
    return bool(
        np.all(np.linalg.norm(rest, axis=0) <= 1e-7 * np.linalg.norm(small, axis=0) + 1e-10)
    )


def _nesting_fault(small: _Entry, large: _Entry) -> str | None:
    """Return why the first model is not a special case of the second, as far as can be seen."""
    models = small.results.model, large.results.model
    if small.sample is not None and large.sample is not None:
        a, b = small.sample.basis, large.sample.basis
        same = a.family.name == b.family.name and b.fixed in (None, a.fixed)
        normal = (a.family.name, b.family.name) == ("lognormal", "logpe") and b.fixed in (None, 2)
        if not (same or normal):
            return "they are of different families, or fix different shapes"
    elif (
        len(
            {
                (type(m), type(getattr(m, "family", None)), getattr(m, "loglike_method", None))
                for m in models
            }
        )
        > 1
    ):
        return "they are of different families"
    if any(model.exog is None for model in models):
        return None
    if not np.array_equal(models[0].endog, models[1].endog):
        return "their rows are in different orders"
    ones = np.ones((len(models[0].endog), 1))
    shifts = [
        sum(np.asarray(v) for n in ("offset", "exposure") if (v := getattr(m, n, None)) is not None)
        + 0 * ones[:, 0]
        for m in models
    ]
    if not _spans(models[1].exog, np.column_stack([models[0].exog, shifts[0] - shifts[1]])):
        return "the smaller has terms or an offset that the larger lacks"
    shapes = [ones if getattr(m, "exog_shape", None) is None else m.exog_shape for m in models]
    return (
        None
        if _spans(shapes[1], shapes[0])
        else "the smaller has shape terms that the larger lacks"
    )


def lr_test(small: Any, large: Any) -> HypothesisTest:
    """Test a model against a larger one that contains it, by their likelihood ratio.

    Parameters
    ----------
    small, large : results
        Fits of the same data.

    Returns
    -------
    HypothesisTest
        ``statistic``, its chi-square ``pvalue``, and ``df``.

    Raises
    ------
    ValueError
        If the models are not nested or not comparable, or if either has no maximum.
    """
    first, second = _pair({"small": small, "large": large}, "lr_test")
    df, statistic = second.n_params - first.n_params, 2 * (second.llf - first.llf)
    fault = _nesting_fault(first, second)
    if df < 0:
        raise ValueError("lr_test takes the model with fewer parameters first. Swap them.")
    if fault is None and (df == 0 or statistic < -1e-5):
        fault = "the larger has no more parameters, or a lower likelihood"
    if fault:
        raise ValueError(f"The models are not nested: {fault}. Use vuong_test or compare.")
    return HypothesisTest(max(statistic, 0.0), float(stats.chi2.sf(statistic, df)), df)


def vuong_test(a: Any, b: Any, correction: str = "none") -> HypothesisTest:
    """Test whether two models that are not nested are equally close to the truth.

    Parameters
    ----------
    a, b : results
        Fits of the same rows, in the same order.
    correction : {"none", "aic", "bic"}
        A penalty for the difference in the number of parameters.

    Returns
    -------
    HypothesisTest
        A normal ``statistic``, positive if ``a`` fits better, and its two-sided ``pvalue``.
    """
    check_choice("correction", correction, ("none", "aic", "bic"))
    first, second = _pair({"a": a, "b": b}, "vuong_test")
    (left, rows), (right, other_rows) = first.unit_loglikes(), second.unit_loglikes()
    if not np.array_equal(rows.row_hashes(), other_rows.row_hashes()):
        raise ValueError("The fits hold their rows in different orders. Sort the data alike.")
    if None in (_nesting_fault(first, second), _nesting_fault(second, first)):
        raise ValueError("The models are nested, so Vuong's statistic is not normal. Use lr_test.")
    live = rows.counts > 0
    gap, weights, units = left[live] - right[live], rows.counts[live], first.nobs
    spread = np.sqrt(weights @ (gap - weights @ gap / units) ** 2 / (units - 1))
    if not spread > 1e-8:
        raise ValueError("The models give every row the same likelihood, so cannot be told apart.")
    penalty = {"none": 0, "aic": 1, "bic": np.log(units) / 2}[correction]
    total = weights @ gap - penalty * (first.n_params - second.n_params)
    statistic = float(total / (spread * np.sqrt(units)))
    return HypothesisTest(statistic, float(2 * stats.norm.sf(abs(statistic))), None)
