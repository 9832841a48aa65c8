"""Profile-likelihood intervals, score tests and tests of formula terms."""

from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.contrast import MultiCompResult, WaldTestResults, t_test_multi

from .._utils.alerts import check_choice
from .._utils.arrays import Array
from ..data import inputs
from ..fit import covariance
from ..fit.fitting import Fit, check_params
from ..fit.search import climb, restarts
from ..likelihood.basis import Whitening, triangle
from ..optimize.constraints import Constraints
from ..optimize.objective import INVALID


class HypothesisTest(NamedTuple):
    """A test's ``statistic``, ``pvalue`` and degrees of freedom ``df`` (``None`` if normal)."""

    statistic: Any
    pvalue: Any
    df: int | None


def profile_limits(fit: Fit, which: int, alpha: float) -> list[float]:
    """Return where the profile log-likelihood of one parameter has dropped far enough."""
    basis, likelihood = fit.sample.basis, fit.sample.likelihood
    row = basis.matrix[which]
    length = np.linalg.norm(row)
    held = Constraints(row[None] / length)
    best, anchor = fit.x, basis.coordinates(fit.anchor)
    centre = best @ row / length
    target = stats.norm.isf(alpha / 2)
    error = np.sqrt(fit.model_cov[which, which]) / basis.stretch(fit.params)[which] / length
    error = error if np.isfinite(error) else 0.5
    bounds = basis.bounds() if basis.free_second and which == basis.size - 1 else None

    def root(distance: float, side: int, start: Array, widely: bool) -> tuple[float, float, Array]:
        """Return the root of twice the drop, its slope, and the other parameters there."""
        starts = np.vstack([start, restarts(likelihood, anchor)]) if widely else start[None].copy()
        starts = held.project(starts, centre + side * distance)
        ends = climb(likelihood, starts, np.zeros(len(starts), int), anchor, constraints=held)
        end = ends[np.argmax(np.where(ends.status == INVALID, -np.inf, ends.value))]
        if end.status == INVALID:
            return np.inf, np.nan, start
        height = np.sqrt(max(2 * (fit.llf - end.value), 1e-20))
        return height, -side * end.gradient @ row / length / height, end.x

    def limit(side: int) -> float:
        # Past a factor of e**40 in scale or shape, the limit is as good as absent.
        room = 40.0 if bounds is None else abs(bounds[side > 0][-1] - best[-1])
        inside, outside, start, widely = 0.0, np.inf, best, False
        distance = min(target * error, room, 2.0)
        for _ in range(100):
            height, slope, point = root(distance, side, start, widely)
            if abs(height - target) < 1e-7 or outside - inside < 1e-9 * error:
                # Before accepting, see whether another mode is higher here.
                if widely or root(distance, side, point, True)[0] > height - 1e-5:
                    break
                widely, outside, start = True, np.inf, point
                continue
            if height < target:
                inside, start = distance, point
                if distance >= room:
                    return side * np.inf if bounds is None else bounds[side > 0][-1]
            else:
                outside = distance
            guess = distance + (target - height) / slope if slope > 0 else np.inf
            reach = (
                min(inside + 2, 2 * inside, room) if outside == np.inf else (inside + outside) / 2
            )
            distance = (
                guess if inside < guess < (reach if outside == np.inf else outside) else reach
            )
        return centre + side * distance

    limits = np.array([limit(-1), limit(1)]) * length
    return list(np.exp(limits) if which >= basis.logged.start else limits)


def score_test(
    fit: Fit,
    exog_extra: Any,
    params_constrained: Any,
    hypothesis: str,
    cov_type: str,
    cov_kwds: dict[str, Any],
    k_constraints: int | None,
) -> HypothesisTest:
    """Test added columns, or constraints under which ``params_constrained`` was estimated."""
    check_choice("hypothesis", hypothesis, ("joint", "separate"))
    cov_type = covariance.canonical(cov_type, cov_kwds)
    sample, basis, scaling = fit.sample, fit.sample.basis, cov_kwds.get("scaling_factor", 1.0)
    if params_constrained is None:
        fit.require_maximum("score_test")
    params = check_params(sample, fit.params if params_constrained is None else params_constrained)
    free = slice(None, -1 if fit.on_bound else None)
    if fit.rough:
        raise NotImplementedError(
            "With power near 1 the Hessian is too rough for this. Use lr_test."
        )
    if exog_extra is None:
        if params_constrained is None or not k_constraints:
            raise ValueError(
                "score_test needs exog_extra, or params_constrained and k_constraints."
            )
        if cov_type != "nonrobust" or hypothesis != "joint":
            raise NotImplementedError("Robust and separate score tests need exog_extra.")
        _, score, hessian = sample.likelihood.at(basis.coordinates(params))
        return _chi_square(score[free], -scaling * hessian[free, free], k_constraints)

    table = sample.align(exog_extra, "exog_extra")
    extra, names = inputs.read_matrix(table, "exog_extra", sample.labels)
    inputs.present_rows({"exog_extra": extra}, "raise", sample.labels)
    names = names or [f"exog_extra[:, {i}]" for i in range(extra.shape[1])]
    inputs.check_finite(extra, names, sample.labels)

    def efficient_score(columns: slice) -> tuple[Array, Array]:
        """Return the added columns' score with the model's own projected out, and its variance."""
        exog, titles = (
            np.hstack([sample.rows.exog, extra[:, columns]]),
            sample.x_names + names[columns],
        )
        whitening = Whitening.from_triangle(triangle(exog, sample.rows.weights), titles)
        wider = replace(
            sample, basis=replace(basis, scale=whitening), stored=replace(sample.rows, exog=exog)
        )
        added = np.arange(basis.k_scale, len(titles))
        x = wider.basis.coordinates(np.insert(params, basis.k_scale, np.zeros(added.size)))
        _, score, hessian = wider.likelihood.at(x)
        own = np.delete(np.arange(len(x))[free], added)
        projection = np.zeros((added.size, len(x)))
        projection[:, added] = np.diag(np.sign(whitening.inverse.diagonal()[added]))
        mix = np.linalg.solve(hessian[np.ix_(own, own)], hessian[own] @ projection.T)
        projection[:, own] = -mix.T
        middle = covariance.score_variance(wider, x, cov_type, cov_kwds)[0]
        variance = scaling * (-hessian if middle is None else middle)
        return projection @ score, projection @ variance @ projection.T

    if hypothesis == "joint":
        return _chi_square(*efficient_score(slice(None)), len(names))
    pairs = [efficient_score(slice(i, i + 1)) for i in range(len(names))]
    z = np.array([np.sign(s[0]) * _chi_square(s, v, 1).statistic ** 0.5 for s, v in pairs])
    return HypothesisTest(z, 2 * stats.norm.sf(np.abs(z)), None)


def _chi_square(score: Array, variance: Array, df: int) -> HypothesisTest:
    if not np.linalg.eigvalsh(variance)[0] > 0:
        raise ValueError(
            "The information is not positive definite under the null hypothesis, which is then "
            "far from the data. Use lr_test, or cov_type='HC0'."
        )
    statistic = float(score @ np.linalg.solve(variance, score))
    return HypothesisTest(statistic, float(stats.chi2.sf(statistic, df)), df)


def term_tests(
    results: Any, fit: Fit, skip_single: bool, extra: list[tuple[str, Any]], combine: list[str]
) -> WaldTestResults:
    """Return a Wald test for each term of both formulas."""
    terms, identity = fit.sample.term_columns(), np.eye(len(fit.params))
    tests = [(name, identity[span]) for name, span in terms.items() if len(span) > skip_single]
    for part in combine:
        span = [i for name, columns in terms.items() if part in name for i in columns]
        if not span:
            raise ValueError(f"combine_terms names {part!r}, but the terms are {list(terms)}.")
        tests.append((part, identity[span]))
    lines = []
    for _, constraint in tests + extra:
        test = results.wald_test(constraint)
        df = [int(test.df_num), test.df_denom] if results.use_t else [int(test.df_denom)]
        lines.append([float(test.statistic), float(test.pvalue), *df])
    titles = ["statistic", "pvalue", "df_constraint"] + ["df_denom"] * results.use_t
    table = pd.DataFrame(lines, [name for name, _ in tests + extra], titles)
    return WaldTestResults(None, "F" if results.use_t else "chi2", None, table=table)


def pairwise_tests(
    results: Any, fit: Fit, term: str, method: Any, alpha: float, labels: Any
) -> MultiCompResult:
    """Compare every pair of a factor's levels."""
    sample = fit.sample
    codings = dict(sample.design.codings) if sample.design else {}
    if sample.shape_design:
        prefix = f"log_{sample.basis.family.shape_names[0]}:"
        codings |= {prefix + name: coding for name, coding in sample.shape_design.codings.items()}
    if term not in codings:
        raise ValueError(
            f"{term!r} is not a factor of the formula. The factors are {list(codings)}."
        )
    levels, coding = codings[term]
    if labels is not None and len(labels) != len(levels):
        raise ValueError(f"factor_labels needs {len(levels)} labels, for {levels}.")
    levels = levels if labels is None else list(labels)
    pairs = list(combinations(range(len(levels)), 2))
    contrasts = np.zeros((len(pairs), len(fit.params)))
    contrasts[:, sample.term_columns()[term]] = [coding[j] - coding[i] for i, j in pairs]
    names = [f"{levels[j]}-{levels[i]}" for i, j in pairs]
    frame = t_test_multi(results, contrasts, method=method, alpha=alpha, contrast_names=names)
    return MultiCompResult(
        result_frame=frame,
        contrasts=contrasts,
        term=term,
        contrast_labels=names,
        term_encoding_matrix=coding,
    )
