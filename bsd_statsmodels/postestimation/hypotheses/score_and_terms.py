"""Score tests, and tests of formula terms and of their levels."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import null_space
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import MultiCompResult, WaldTestResults
from statsmodels.stats.multitest import multipletests, multitest_alias
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._utils.alerts import check_choice, warn
from ..._utils.arrays import Flags, Floats, Numbers, quiet
from ..._utils.display import Shown
from ..._utils.limits import check_table
from ...data import inputs
from ...data.keywords import Matrix
from ...data.sample import Sample
from ...fit import covariance, fitting
from ...fit.covariance import quadratic_form
from ...fit.fitting import check_params
from ...fit.reading_hypotheses import Hypothesis
from ...fit.record import Fit
from ...likelihood.constraints import Constraints
from ...likelihood.designs import Dense
from ...likelihood.predictor import Covariates
from ...likelihood.whitening import Whitening, triangular_factor
from ..limits import joint
from ..limits.choosing import allowance_of
from ..limits.joint import FTest
from .absent_terms import absence, held_margins, outermost_terms

# A variance that is this fraction of another is rounding error.
_NO_VARIANCE = 1e-12
# A score that is this fraction of the largest is what a search has left.
_NO_SCORE = 1e-4


class HypothesisTest(NamedTuple):
    """A test's ``statistic``, ``pvalue`` and degrees of freedom ``df`` (``None`` if normal)."""

    statistic: Numbers
    pvalue: Numbers
    df: int | None

    def __repr__(self) -> str:
        statistic, pvalue = (
            np.array2string(np.asarray(v), formatter={"all": "{:.4g}".format}) for v in self[:2]
        )
        return f"HypothesisTest(statistic={statistic}, pvalue={pvalue}, df={self.df})"


class PairwiseTests(Shown, MultiCompResult):
    """statsmodels' results of ``t_test_pairwise``, which show their ``result_frame``."""

    def __init__(
        self, frame: pd.DataFrame, term: str, coding: Floats, places: list[int], size: int
    ) -> None:
        self.result_frame, self.term, self.term_encoding_matrix = frame, term, coding
        self.contrast_labels, self._places, self._size = frame.index.tolist(), places, size

    @cached_property
    def contrasts(self) -> Floats:
        """A line for each pair. It is built when it is first read, since it can be large."""
        coding = self.term_encoding_matrix
        check_table(len(self.result_frame), self._size, "The contrasts", "Use result_frame.")
        return np.vstack(
            [_differences(coding, i, self._places, self._size) for i in range(len(coding))]
        )

    def _heading(self) -> str:
        return f"Pairwise tests of {self.term}"

    def _shown_table(self) -> pd.DataFrame:
        return pd.DataFrame(self.result_frame)


def score_test(
    fit: Fit,
    exog_extra: Matrix | None,
    params_constrained: ArrayLike | None,
    hypothesis: str,
    cov_type: str,
    cov_kwds: dict[str, Any],
    k_constraints: int | None,
) -> HypothesisTest:
    """Test added columns, or constraints under which ``params_constrained`` was estimated."""
    check_choice("hypothesis", hypothesis, ("joint", "separate"))
    cov_type, sample = covariance.canonical(cov_type, cov_kwds, fit.sample), fit.sample
    if params_constrained is None:
        fit.require_maximum("score_test")
    params = check_params(
        fit.layout, fit.params if params_constrained is None else params_constrained
    )
    if fit.rough:
        raise NotImplementedError(
            "With power near 1 the Hessian is too rough for this. Use lr_test."
        )
    if exog_extra is None:
        if params_constrained is None and fit.layout.constraints is not None:
            k_constraints = len(fit.layout.constraints)
        elif params_constrained is None or not k_constraints:
            raise ValueError(
                "score_test needs exog_extra, or params_constrained and k_constraints."
            )
        if cov_type != "nonrobust" or hypothesis != "joint":
            raise NotImplementedError("Robust and separate score tests need exog_extra.")
        _, score, hessian = sample.likelihood.at(fit.layout.coordinates(params))
        free = np.eye(len(params))[:, ~fit.on_bound]
        if fit.edge is not None:
            free = free @ null_space(fit.edge.directions.T @ free)
        information = -cov_kwds.get("scaling_factor", 1.0) * free.T @ hessian @ free
        statistic, held = _score_statistic(score @ free, information), fit.layout.constraints
        if held and params_constrained is None:
            return _score_test(fit, statistic, k_constraints, sample.constrained(None), held.matrix)
        # The score points along the constraints, whatever those were.
        line = score @ fit.layout.from_linear
        sizes = np.abs(line) * np.sqrt(fit.linear_cov().diagonal())
        line[sizes < _NO_SCORE * sizes.max()] = 0
        return _score_test(fit, statistic, k_constraints, sample, line[None])

    table = sample.align(exog_extra, "exog_extra")
    extra, titles = inputs.read_matrix(table, "exog_extra", sample.labels)
    inputs.present_rows({"exog_extra": extra}, "raise", sample.labels)
    names = titles or [f"exog_extra[:, {i}]" for i in range(extra.shape[1])]
    inputs.check_finite(extra, names, sample.labels)

    def test(some: slice) -> tuple[Floats, HypothesisTest]:
        wider = _with_columns(sample, extra[:, some], names[some])
        score, variance, report = _efficient_score(fit, params, wider, cov_type, cov_kwds)
        if why := _beyond_clusters(len(score), replace(fit, cov_report=report).df_of_clusters):
            warn(why, ValueWarning)
            return score, HypothesisTest(np.nan, np.nan, len(score))
        added = np.eye(len(score), wider.layout.size, fit.layout.scale.part.stop)
        statistic = _score_statistic(score, variance)
        if cov_type != "nonrobust":
            df = replace(fit, cov_report=report).df_of_errors if fit.use_t else np.inf
            return score, _as_test(statistic, FTest(statistic / len(score), len(score), df))
        return score, _score_test(fit, statistic, len(score), wider, added)

    if hypothesis == "joint":
        return test(slice(None))[1]
    each = [test(slice(i, i + 1)) for i in range(len(names))]
    z = np.array([np.sign(score[0]) * np.sqrt(outcome.statistic) for score, outcome in each])
    return HypothesisTest(z, np.array([outcome.pvalue for _, outcome in each]), None)


def _with_columns(sample: Sample, extra: Floats, names: list[str]) -> Sample:
    """Return the model with more covariates of the scale."""
    rows, layout = sample.rows, sample.layout
    exog = np.hstack([rows.design("scale").toarray(), extra])
    titles = [*layout.scale.columns, *names]
    whitening = Whitening.from_factor(triangular_factor(exog, rows.weights), titles)
    wider = layout.with_covariates(layout.covariates | {"scale": Covariates(titles, whitening)})
    if (held := layout.constraints) is not None:
        matrix = np.insert(held.matrix, [layout.scale.part.stop] * len(names), 0, axis=1)
        wider = wider.constrained(Constraints.reduced(matrix, held.values))
    return replace(
        sample, layout=wider, stored=replace(rows, designs={**rows.designs, "scale": Dense(exog)})
    )


def _efficient_score(
    fit: Fit, params: Floats, wider: Sample, cov_type: str, cov_kwds: dict[str, Any]
) -> tuple[Floats, Floats, dict[str, object]]:
    """Return the added columns' score less the model's own, its variance, and that's report."""
    added = np.arange(fit.layout.scale.part.stop, wider.layout.scale.part.stop)
    after = [added[0]] * len(added)
    x = wider.layout.coordinates(np.insert(params, after, 0))
    _, score, hessian = wider.likelihood.at(x)
    # The model's own directions, in the wider model's coordinates.
    own = fit.layout.to_linear @ fit.free_axes()
    own = wider.layout.from_linear @ np.insert(own, after, 0, axis=0)
    axes, triangle = np.linalg.qr(np.hstack([own, wider.layout.from_linear[:, added]]))
    projection = (axes * np.sign(triangle.diagonal())).T[own.shape[1] :]
    projection -= np.linalg.solve(own.T @ hessian @ own, own.T @ hessian @ projection.T).T @ own.T
    middle, report = covariance.score_variance(wider, x, cov_type, cov_kwds)
    variance = cov_kwds.get("scaling_factor", 1.0) * (-hessian if middle is None else middle)
    return projection @ score, projection @ variance @ projection.T, report


def _beyond_clusters(count: int, df_of_clusters: int | None) -> str | None:
    """Return why a joint test has more constraints than its clusters can show, if it has."""
    if df_of_clusters is None or count <= df_of_clusters:
        return None
    return (
        f"This test is NaN: it has {count} constraints, and the clusters can show at most "
        f"{df_of_clusters}, which is their number less that of the strata. Test fewer at a time, "
        "or model the clusters with groups=."
    )


def hidden_in_clusters(fit: Fit, matrix: Floats) -> str | None:
    """Return why clustered errors say nothing of some part of a hypothesis, if that is so."""
    if fit.df_of_clusters is None:
        return None
    # Whitened under the model, so that each variance is a ratio to the model's own.
    errors = np.sqrt(quadratic_form(matrix, fit.held_cov(robust=False)).diagonal())[:, None]
    matrix = matrix / np.where(errors > 0, errors, 1)
    robust, own = (quadratic_form(matrix, fit.held_cov(flag)) for flag in (True, False))
    variances, axes = np.linalg.eigh(own)
    distinct = variances > _NO_VARIANCE * variances[-1]
    if why := _beyond_clusters(int(distinct.sum()), fit.df_of_clusters):
        return why
    white = axes[:, distinct] / np.sqrt(variances[distinct])
    if np.all(np.linalg.eigvalsh(white.T @ robust @ white) > _NO_VARIANCE):
        return None
    return (
        "This test is NaN: it compares single clusters, and clustered errors cannot show how "
        "those vary. Fit without cov_type, or model the clusters with groups=."
    )


def _score_statistic(score: Floats, variance: Floats) -> float:
    if not np.linalg.eigvalsh(variance)[0] > 0:
        raise ValueError(
            "The information is not positive definite under the null hypothesis, which is then "
            "far from the data. Use lr_test, or cov_type='HC0'."
        )
    return float(score @ np.linalg.solve(variance, score))


def _score_test(
    fit: Fit, statistic: float, count: int, wider: Sample, matrix: Floats
) -> HypothesisTest:
    """Refer a score statistic to F. In a small sample, its df are those of the wider model."""
    test = FTest(statistic / count, count, allowance_of(fit).df)
    if test.df < np.inf:
        test = joint.score(fitting.run(wider, fitting.Options()), matrix, statistic, count)
    return _as_test(statistic, test)


def _as_test(statistic: float, test: FTest) -> HypothesisTest:
    return HypothesisTest(statistic, test.pvalue, test.df_num)


def term_tests(
    results: LikelihoodModelResults,
    fit: Fit,
    skip_single: bool,
    extra: list[tuple[str, Hypothesis]],
    combine: list[str],
) -> WaldTestResults:
    """Return a Wald test for each term of both formulas."""
    terms, identity = fit.sample.term_columns(), np.eye(len(fit.params))
    recoded = dict(_recoded_terms(fit.sample))
    tests = [
        (name, recoded.get(name, identity[span]))
        for name, span in terms.items()
        if len(span) > skip_single
    ]
    for part in combine:
        span = [i for name, columns in terms.items() if part in name for i in columns]
        if not span:
            raise ValueError(f"combine_terms names {part!r}, but the terms are {list(terms)}.")
        tests.append((part, identity[span]))
    lines = []
    for _, constraint in tests + extra:
        if isinstance(constraint, np.ndarray) and not constraint.size:  # it needs an empty cell
            lines.append([np.nan, np.nan, 0] + [fit.df_of_errors] * results.use_t)
            continue
        test = results.wald_test(constraint)
        df = [int(test.df_num), test.df_denom] if results.use_t else [int(test.df_denom)]
        lines.append([float(test.statistic), float(test.pvalue), *df])
    titles = ["statistic", "pvalue", "df_constraint"] + ["df_denom"] * results.use_t
    table = pd.DataFrame(lines, [name for name, _ in tests + extra], titles)
    return WaldTestResults(None, "F" if results.use_t else "chi2", None, table=table)


def _recoded_terms(sample: Sample) -> Iterator[tuple[str, Floats]]:
    """Yield the terms whose absence is not that of their columns; no lines if it has no test."""
    for predictor in (p for p in sample.layout.regressions if p.role in sample.formulas):
        formula = sample.formulas[predictor.role]
        outermost, empty = outermost_terms(formula), formula.empty
        for term, span in formula.spans.items():
            if empty is not None and empty.confounded(besides=term)[span].any():
                warn(empty.warning, ValueWarning)
                yield predictor.prefix + term, np.empty((0, sample.layout.size))
            elif term in outermost and held_margins(formula, term):
                if sample.stored is None:
                    raise ValueError(
                        f"The columns of {term} also hold what it shares with another term, so its "
                        "test needs the rows. Keep those, or give the shared part a term."
                    )
                yield predictor.prefix + term, absence(sample, predictor, term)


def pairwise_tests(
    results: LikelihoodModelResults,
    fit: Fit,
    term: str,
    method: str | Sequence[str],
    alpha: float,
    labels: Sequence[str] | None,
) -> MultiCompResult:
    """Compare every pair of a factor's levels."""
    sample = fit.sample
    codings = {
        predictor.prefix + name: coding
        for predictor in fit.layout.regressions
        if predictor.role in sample.formulas
        for name, coding in sample.formulas[predictor.role].codings.items()
    }
    if term not in codings:
        raise ValueError(
            f"{term!r} is not a factor of the formula. The factors are {list(codings)}."
        )
    levels, coding = codings[term]
    if labels is not None and len(labels) != len(levels):
        raise ValueError(f"factor_labels needs {len(levels)} labels, for {levels}.")
    levels = levels if labels is None else list(labels)
    places = sample.term_columns()[term]
    first, second = np.triu_indices(len(levels), 1)
    names = [f"{levels[j]}-{levels[i]}" for i, j in zip(first, second, strict=True)]
    # Level by level, since the covariance of all pairs would grow as the levels' fourth power.
    lines = [
        results.t_test(_differences(coding, i, places, len(fit.params))).summary_frame()
        for i in range(len(levels) - 1)
    ]
    frame = pd.concat(lines).set_axis(names)
    for predictor in fit.layout.regressions:
        empty = getattr(sample.formulas.get(predictor.role), "empty", None)
        if empty is not None and predictor.part.start <= places[0] < predictor.part.stop:
            sets = empty.comparable[term.removeprefix(predictor.prefix)]
            if np.ptp(sets):
                warn(empty.warning, ValueWarning)
                frame[sets[first] != sets[second]] = np.nan
    pvalues = frame.iloc[:, 3].to_numpy()
    for name in [method] if isinstance(method, str) else method:
        frame[f"pvalue-{name}"], frame[f"reject-{name}"] = corrected(pvalues, name, alpha)
    return PairwiseTests(frame, term, coding, places, len(fit.params))


def _differences(coding: Floats, level: int, places: list[int], size: int) -> Floats:
    """Return the contrasts of one level with each later one."""
    contrasts = np.zeros((len(coding) - level - 1, size))
    contrasts[:, places] = coding[level + 1 :] - coding[level]
    return contrasts


def corrected(pvalues: Floats, method: str, alpha: float) -> tuple[Floats, Flags]:
    """Correct for multiple tests, of which a pair without a p-value is none."""
    if str(method).lower() not in multitest_alias:
        check_choice("method", method, ("hs", "holm", "bonferroni", "sidak", "fdr_bh", "fdr_by"))
    adjusted, reject, tested = pvalues.copy(), np.zeros(len(pvalues), bool), ~np.isnan(pvalues)
    if tested.any():
        with quiet():
            reject[tested], adjusted[tested] = multipletests(pvalues[tested], alpha, method)[:2]
    return adjusted, reject
