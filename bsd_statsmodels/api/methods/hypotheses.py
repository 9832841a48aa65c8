"""Wald, score and likelihood inference."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import GenericLikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._utils.alerts import check_choice, warn
from ..._utils.arrays import Floats, quiet
from ..._utils.limits import check_table
from ..._utils.randomness import Seed
from ...data.alignment import Labelled
from ...data.keywords import Matrix
from ...fit.reading_hypotheses import Hypothesis, read_hypothesis
from ...fit.record import Fit
from ...postestimation.hypotheses import dropping_terms, score_and_terms
from ...postestimation.limits import inference, joint, profile
from ...postestimation.limits.calibration import critical_roots
from ...postestimation.limits.joint import FTest
from ...postestimation.limits.levels import Level, Method
from ...postestimation.limits.targets import ParameterTargets
from ..escaping import TTests
from ..refusals import checked_methods
from .estimates import Estimates


def _joint_results(test: FTest, as_f: bool, scalar: bool = True) -> ContrastResults:
    """Return a joint test in statsmodels' form."""
    if not as_f:
        law = {"distribution": "chi2", "distargs": (test.df_num,)}
        return ContrastResults(chi2=np.nan, df_denom=test.df_num, statistic=np.nan, **law)
    statistic = test.statistic if scalar else np.array([[test.statistic]])
    results = ContrastResults(F=statistic, df_denom=test.df, df_num=test.df_num)
    results.pvalue = np.float64(test.pvalue)
    return results


@checked_methods
class Hypotheses(Estimates):
    """Tests of hypotheses about the parameters."""

    def _is_tied(self, matrix: Floats) -> bool:
        """Return whether the fit's own constraints leave a hypothesis without an error."""
        constraints = self._fit.layout.constraints
        return constraints is not None and constraints.ties(matrix)

    def _with(self, use_t: bool | None) -> Fit:
        """Return the fit, with or without its allowance for a small sample."""
        return self._fit if use_t in (None, self.use_t) else replace(self._fit, use_t=bool(use_t))

    def t_test(
        self,
        r_matrix: Hypothesis,
        cov_p: ArrayLike | None = None,
        use_t: bool | None = None,
    ) -> ContrastResults:
        """Test linear hypotheses one by one.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses, in words such as ``"x = 0"``, as a matrix, or as a matrix with its
            values.
        cov_p : array_like, optional
            A covariance in place of the fit's.
        use_t : bool, optional
            Allow for a small sample, as ``conf_int`` does. The default is the fit's choice.

        Returns
        -------
        ContrastResults
            statsmodels' results, with a line for each hypothesis.
        """
        matrix, values = read_hypothesis(self._fit.layout, r_matrix)
        check_table(len(matrix), len(matrix), "The hypotheses' covariance", "Test fewer at a time.")
        with quiet():
            test = GenericLikelihoodModelResults.t_test(self, (matrix, values), cov_p, use_t)
        test.__class__ = TTests
        tied = np.array([self._is_tied(line[None]) for line in matrix])
        if cov_p is None:
            fit = self._with(use_t)
            errors = np.where(tied, 0.0, np.ravel(test.sd))
            test._pivots = inference.of_combinations(fit, matrix, errors)
            test.pvalue = np.squeeze(test._pivots.pvalues(values.ravel()))
        for name, stand_in in (
            ("sd", 0.0),
            *((n, np.nan) for n in ("tvalue", "statistic", "pvalue")),
        ):
            found = getattr(test, name)
            setattr(test, name, np.where(tied.reshape(np.shape(found)), stand_in, found))
        return test

    def wald_test(
        self,
        r_matrix: Hypothesis,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear hypotheses jointly.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses, in words such as ``"x = 0"``, as a matrix, or as a matrix with its
            values.
        cov_p : array_like, optional
            A covariance in place of the fit's.
        invcov : array_like, optional
            The inverse covariance of the hypotheses, if it is known.
        use_f : bool, optional
            Use an F test that allows for a small sample, or else the large-sample chi-square. The
            default follows the fit's ``use_t``.
        df_constraints : int, optional
            Degrees of freedom in place of the number of hypotheses.
        scalar : bool
            Give the statistic as a number and not an array.

        Returns
        -------
        ContrastResults
            The statistic is NaN if it involves a parameter without an error, or what the fit's
            constraints have fixed.
        """
        matrix, values = read_hypothesis(self._fit.layout, r_matrix)
        check_table(len(matrix), len(matrix), "The hypotheses' covariance", "Leave out repeats.")
        as_f = self.use_t if use_f is None else use_f
        if invcov is None:
            # In units of their own errors, so that badly scaled covariates lose no rank.
            with quiet():
                errors = np.sqrt(np.diag(self.cov_params(matrix, cov_p=cov_p)))[:, None]
            errors[errors == 0] = 1
            untestable = np.isnan(errors).any() or self._is_tied(matrix)
            is_own = not untestable and cov_p is None
            if is_own and (why := score_and_terms.hidden_in_clusters(self._fit, matrix)):
                warn(why, ValueWarning)
                untestable = True
            if untestable:
                return _joint_results(FTest(np.nan, len(matrix), self._fit.df_of_errors), as_f)
            if is_own and as_f and self.use_t and df_constraints is None:
                test = joint.wald(self._fit, matrix, values.ravel())
                return _joint_results(test, True, scalar)
            matrix, values = matrix / errors, values / errors
        return GenericLikelihoodModelResults.wald_test(
            self, (matrix, values), cov_p, invcov, as_f, df_constraints, scalar
        )

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: list[tuple[str, Hypothesis]] | None = None,
        combine_terms: list[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test each term of every formula.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms that have one column.
        extra_constraints : list of tuple, optional
            More tests, each as a name and a hypothesis.
        combine_terms : list of str, optional
            For each, test together all the terms whose names contain it.
        scalar : bool
            Accepted for statsmodels' sake; statistics are always numbers.

        Returns
        -------
        WaldTestResults
            Its ``table`` has a line for each test.
        """
        extra, combine = list(extra_constraints or []), combine_terms or []
        return score_and_terms.term_tests(self, self._fit, skip_single, extra, combine)

    def lr_test_terms(self, *, progress: bool = True) -> pd.DataFrame:
        """Test each term by the likelihood ratio of a refit without it, as R's ``drop1`` does.

        A term that another contains, such as ``a`` beside ``a:b``, is not tested. Every refit keeps
        the rows, knots and keywords of this fit.

        Parameters
        ----------
        progress : bool
            Show a bar during long work.

        Returns
        -------
        DataFrame
            A line for each term of every formula: its ``df``, the ``llf`` and ``aic`` of the model
            without it, the ``statistic`` and its ``pvalue``. Groups, extra zeros and a cure have a
            line as a whole too, whose p-value allows for their bound at 0.

        References
        ----------
        The R package stats, help page of ``drop1``.

        Examples
        --------
        >>> strikes = sm.datasets.strikes.load_pandas().data
        >>> res = bsm.discrete_bs("duration ~ iprod", strikes).fit()
        >>> res.lr_test_terms().pvalue.round(4).to_dict()
        {'iprod': 0.009}
        """
        return dropping_terms.drop_each_term(self._fit)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | Sequence[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> MultiCompResult:
        """Compare all pairs of a factor's levels.

        Parameters
        ----------
        term_name : str
            The factor, as it is written in the formula.
        method : str or list of str
            statsmodels' corrections for multiple tests.
        alpha : float
            The level of the tests.
        factor_labels : list of str, optional
            Names in place of the levels.

        Returns
        -------
        MultiCompResult
            Its ``result_frame`` has a line for each pair.
        """
        return score_and_terms.pairwise_tests(
            self, self._fit, term_name, method, alpha, factor_labels
        )

    def score_test(
        self,
        exog_extra: Matrix | None = None,
        params_constrained: ArrayLike | None = None,
        hypothesis: str = "joint",
        cov_type: str | None = None,
        cov_kwds: Mapping[str, object] | None = None,
        k_constraints: int | None = None,
        observed: bool = True,
    ) -> score_and_terms.HypothesisTest:
        """Test for omitted covariates of the scale, without fitting the larger model.

        Parameters
        ----------
        exog_extra : array_like or str, optional
            The columns to add. Without them, a constrained fit tests its own constraints.
        params_constrained : array_like, optional
            Without ``exog_extra``: this model's estimates under ``k_constraints`` constraints.
        hypothesis : {"joint", "separate"}
            One joint test, or a z test for adding each column alone.
        cov_type, cov_kwds : optional
            As in ``fit``. The default is the fit's own; "cluster" needs its groups again.
        k_constraints : int, optional
            The degrees of freedom that go with ``params_constrained``.
        observed : bool
            Only the observed information is available.

        Returns
        -------
        HypothesisTest
            ``statistic``, ``pvalue`` and ``df``.
        """
        if not observed:
            raise NotImplementedError("score_test has only the observed information.")
        if cov_type is None:
            inherited = dict(self._fit.cov_options)
            if "weights_func" in (cov_kwds or {}):
                inherited.pop("kernel", None)
            if self._fit.clusters is not None and not {"groups", "strata"} & set(cov_kwds or ()):
                inherited["groups"] = self._fit.clusters
            cov_kwds = {**inherited, **(cov_kwds or {})}
        return score_and_terms.score_test(
            self._fit,
            exog_extra,
            params_constrained,
            hypothesis,
            cov_type or self.cov_type,
            dict(cov_kwds or {}),
            k_constraints,
        )

    def profile_conf_int(
        self,
        alpha: float = 0.05,
        n_sim: int | None = None,
        rng: Seed = None,
        *,
        parameters: str | Sequence[str] | None = None,
        progress: bool = True,
    ) -> Labelled:
        """Return profile-likelihood limits.

        Parameters
        ----------
        alpha : float
            One minus the confidence.
        n_sim : int, optional
            Calibrate the profile with this many data sets simulated from the fit, such as 999. The
            limits then hold their level with few failures too.
        rng : int or numpy.random.Generator, optional
            The source of randomness for those.
        parameters : str or list of str, optional
            The labels of the parameters to give limits for. The default is all, which takes longer.
        progress : bool
            Show a bar during long work.

        Returns
        -------
        DataFrame or ndarray
            As ``conf_int``. A limit that the likelihood never reaches is infinite, or 0 for a
            shape. The limits assume the model, whatever ``cov_type`` is. After a simulation, a
            frame's ``attrs`` holds ``n_sim``, ``n_failed`` and the ``design`` that was assumed.

        References
        ----------
        Jeng, S.-L. and Meeker, W. Q. (1999). "Comparisons of approximate confidence interval
        procedures for Type I censored data". Statistics Preprints, Iowa State University.
        """
        fit, level, labels = self._fit, Level.read(alpha), self._fit.layout.labels
        names = labels if parameters is None else np.ravel(parameters).tolist()
        for name in names or [""]:
            check_choice("parameters", name, tuple(labels))
        chosen = np.unique([labels.index(name) for name in names])
        fit.require_maximum("profile_conf_int")
        method = Method.read("profile", n_sim, rng)
        roots = critical_roots(fit, ParameterTargets(fit.layout), chosen, level, method)
        limits = profile.parameter_limits(fit, chosen, roots)[[labels.index(n) for n in names]]
        if not fit.sample.pandas:
            return limits
        table = pd.DataFrame(limits, names)
        table.attrs.update(roots.attrs)
        return table
