"""Tables and tests that compare fits: ours, and statsmodels' count models."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.tools.sm_exceptions import ValueWarning

from .._utils.alerts import RefusedPairError, TwoReadingsError, check_choice, warn
from .._utils.calls import public_call
from .._utils.display import NOT_MATHEMATICS
from .._utils.randomness import Seed
from ..data import pairs
from ..data.alignment import unused_name
from ..data.formula.scope import capture
from ..data.keywords import Keywords, Table, refuse_unexpected
from ..data.sample import Sample
from ..data.tables import from_table
from ..distribution.recording import COMPLETED_STEPS
from ..postestimation.hypotheses import by_replicates, criteria, nesting
from ..postestimation.hypotheses.score_and_terms import HypothesisTest
from ..postestimation.limits import joint
from . import saving
from .candidates import Candidate, Name, read_all
from .family_models import DiscreteBS, DiscreteLogPE, DiscreteLogT, NegativeBinomial
from .lifetime_model import LifetimeModel
from .signatures import takes_keywords_of

# A larger model's maximum may fall short by this much, since statsmodels' optimizers stop early.
_LLF_NOISE = 1e-5
# Rows' log-likelihoods that differ by no more than this are the same.
_SAME_LIKELIHOODS = 1e-8
# The characters in a line of a note.
_WIDTH = 100
_OF_THE_PAPER = ("bs", "weibull", "gamma", "lognormal", "logt", "logpe")


class ComparisonTable(pd.DataFrame):
    """A DataFrame of models, best first, whose ``results`` maps each name to its fit."""

    _metadata: ClassVar[list[str]] = ["results"]

    @property
    def _constructor(self) -> type[ComparisonTable]:
        return ComparisonTable

    def _notes_apart(self) -> tuple[pd.DataFrame, list[str]]:
        """Return the table without its notes, which would crowd out the figures, and those."""
        table = pd.DataFrame(self)
        if list(table).count("note") != 1 or table.shape[1] == 1:
            return table, []
        names: dict[str, list[str]] = {}
        for name, note in table["note"].items():
            if isinstance(note, str) and note:
                names.setdefault(note, []).append(str(name))
        return table.drop(columns="note"), [f"{', '.join(v)}: {note}" for note, v in names.items()]

    def __repr__(self) -> str:
        table, notes = self._notes_apart()
        return "\n".join([table.to_string(), *(textwrap.fill(note, _WIDTH) for note in notes)])

    def _repr_html_(self) -> str:
        table, notes = self._notes_apart()
        below = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
        return f'<div class="{NOT_MATHEMATICS}">{table.to_html(border=0)}{below}</div>'

    @property
    def results(self) -> dict[Hashable, LikelihoodModelResults]:
        """The fits of the table's lines in their order, or all of them if it is indexed anew."""
        fits: dict[Hashable, LikelihoodModelResults] = vars(self).get("_fits", {})
        return {name: fits[name] for name in self.index if name in fits} or fits

    @results.setter
    def results(self, fits: dict[Hashable, LikelihoodModelResults]) -> None:
        vars(self)["_fits"] = fits


def _note(entry: Candidate) -> str:
    ignored = " The criteria take its rows to be independent." * (pairs.DEPENDENT in entry.errors)
    return (entry.note + ignored).lstrip()


def _table(
    entries: Mapping[Name, Candidate], errors: Mapping[Name, str], criterion: str
) -> ComparisonTable:
    lines: dict[Name, tuple[float, float, bool, str]]
    lines = {name: (e.llf, e.n_params, e.converged, _note(e)) for name, e in entries.items()}
    lines |= {name: (np.nan, np.nan, False, note) for name, note in errors.items()}
    table = pd.DataFrame(
        list(lines.values()), list(lines), ["llf", "n_params", "converged", "note"]
    )
    nobs, shown = next(iter(entries.values())).nobs, dict.fromkeys(["aic", "bic", criterion])
    for name in shown:
        table[name] = -2 * table.llf + criteria.penalty(name, table.n_params.to_numpy(), nobs)
    ranked = np.array([e.converged or e.on_edge for e in entries.values()] + [False] * len(errors))
    delta = (table[criterion] - table[criterion][ranked].min()).where(ranked)
    support = np.exp(-delta / 2).fillna(0)
    added = {f"delta_{criterion}": delta, "weight": support / max(support.sum(), 1)}
    table = table.assign(**added, ranked=ranked)
    table = table.sort_values(["ranked", criterion], ascending=[False, True])
    out = ComparisonTable(table[["llf", "n_params", *shown, *added, "converged", "note"]])
    out.results = {name: entries[name].results for name in out.index if name in entries}
    return out


@public_call
def compare(
    results: Mapping[Name, LikelihoodModelResults] | Iterable[LikelihoodModelResults],
    criterion: str = "aic",
) -> ComparisonTable:
    """Rank fits of the same data by an information criterion.

    Parameters
    ----------
    results : dict or list
        Our results, or those of statsmodels' count models and Poisson or negative binomial
        GLMs. A list is named by model class.
    criterion : {"aic", "bic", "aicc"}
        What sets the order and the weights. AICc is for few rows, under about 40 a parameter.

    Returns
    -------
    DataFrame
        ``llf``, ``n_params``, ``aic``, ``bic``, ``delta_aic``, the Akaike ``weight``,
        ``converged`` and a ``note``, best first. A fit without a maximum comes last, with no
        weight, unless all that runs off is the coefficient of a level. The attribute ``results``
        maps each name to its fit. Another criterion has its own ``delta_`` column instead.

    Raises
    ------
    ValueError
        If the likelihoods are not comparable: other rows or responses, or a density.

    Examples
    --------
    >>> strikes = sm.datasets.strikes.load_pandas().data
    >>> res = bsm.discrete_bs("duration ~ iprod", strikes).fit()
    >>> null = bsm.discrete_bs("duration ~ 1", strikes).fit()
    >>> bsm.compare({"null": null, "iprod": res}).delta_aic.round(1).to_dict()
    {'iprod': 0.0, 'null': 5.2}
    """
    check_choice("criterion", criterion, criteria.NAMES)
    if hasattr(results, "params"):
        raise TypeError("compare takes a dict or a list of results, as in compare([a, b]).")
    if not isinstance(results, Mapping):
        named: dict[Hashable, LikelihoodModelResults] = {}
        for item in results:
            name = kind = type(getattr(item, "model", item)).__name__
            while name in named:
                name = f"{kind} ({sum(str(n).split()[0] == kind for n in named) + 1})"
            named[name] = item
        results = named
    if not results:
        raise ValueError("There are no results to compare.")
    return _table(read_all(results), {}, criterion)


@public_call
@takes_keywords_of(
    DiscreteLogT.from_formula, DiscreteLogPE.from_formula, NegativeBinomial.from_formula
)
def compare_families(
    formula: str,
    data: Table,
    *,
    families: Sequence[str | type[LifetimeModel]] | None = None,
    criterion: str = "aic",
    cov_type: str = "nonrobust",
    cov_kwds: Mapping[str, object] | None = None,
    use_t: bool | None = None,
    maxiter: int | None = None,
    **keywords: Any,
) -> ComparisonTable:
    """Fit several families to the same rows and terms, and rank them.

    Parameters
    ----------
    families : list, optional
        Model classes, or any of "bs", "weibull", "gamma", "lognormal", "logt", "logpe",
        "loglogistic", "poisson" and "negativebinomial". The default is the first six, without
        "logt" in a fit by mean. For uncensored whole counts it has the last two as well.
    criterion : {"aic", "bic", "aicc"}
        What sets the order and the weights. AICc is for few rows, under about 40 a parameter.
    cov_type, cov_kwds, use_t, maxiter : optional
        As in the models' ``fit``.

    Returns
    -------
    DataFrame
        As from :func:`compare`, with the fits in its attribute ``results``. A family that
        fails is flagged in ``converged`` and ``note``, without a warning.

    Examples
    --------
    >>> strikes = sm.datasets.strikes.load_pandas().data
    >>> table = bsm.compare_families("duration ~ iprod", strikes)
    >>> table.aic.round(1)[["DiscreteWeibull", "DiscreteBS"]].to_dict()
    {'DiscreteWeibull': 587.0, 'DiscreteBS': 587.9}
    """
    scope = capture(keywords.pop("eval_env", None))
    refuse_unexpected(keywords, compare_families, "compare_families")
    given = DiscreteBS._with_components(Keywords.of_formula(formula, keywords))
    check_choice("criterion", criterion, criteria.NAMES)
    chosen = _chosen_families(families, given)
    # The data are read once, so a fault in them is raised and not blamed on a family.
    sample = from_table(DiscreteBS._family, data, given, scope)
    sample.require("compare_families")
    if families is None:
        chosen |= _count_models(sample, given)
    options = {"maxiter": maxiter, "cov_type": cov_type, "cov_kwds": cov_kwds, "use_t": use_t}
    fits, errors = _fit_each(chosen, sample, options)
    return _table(read_all(fits), errors, criterion)


def _fit_each(
    models: Mapping[type[LifetimeModel], Keywords], sample: Sample, options: Mapping[str, Any]
) -> tuple[dict[str, LikelihoodModelResults], dict[str, str]]:
    """Return each model's fit, or else why it has none."""
    fits, errors = dict[str, LikelihoodModelResults](), {}
    for cls, keywords in models.items():
        name, fixed = unused_name(cls.__name__, fits), keywords.fixed_shape(cls._family)
        try:
            model = cls._from_sample(sample.for_family(cls._family, fixed, keywords.components))
            fits[name] = model.fit(**options, warn_convergence=False)
        except (RefusedPairError, TwoReadingsError):
            raise
        except (ValueError, ArithmeticError, RuntimeError) as error:
            errors[name] = error
    if not fits:
        raise next(iter(errors.values()))
    return fits, {name: f"The fit failed: {error}" for name, error in errors.items()}


def _count_models(sample: Sample, given: Keywords) -> dict[type[LifetimeModel], Keywords]:
    """Return the count models that can fit these data, if those are uncensored whole counts."""
    models: dict[type[LifetimeModel], Keywords] = {}
    if sample.layout.recording == COMPLETED_STEPS and sample.tally.exact == sample.tally.units:
        for name in ("poisson", "negativebinomial")["shape" in sample.layout.covariates :]:
            with suppress(RefusedPairError):
                own = _chosen_families([name], given)
                pairs.require(next(iter(own.values())).features)
                models |= own
    return models


def _chosen_families(
    families: Iterable[str | type[LifetimeModel]] | None, given: Keywords
) -> dict[type[LifetimeModel], Keywords]:
    """Return each model's class, with the keywords as it reads them."""
    ours, by_mean = saving.by_family(), given.by_mean
    if families is None:
        families = [name for name in _OF_THE_PAPER if ours[name]._family.has_mean or not by_mean]
    chosen = [families] if isinstance(families, str | type) else list(families)
    models: dict[type[LifetimeModel], Keywords] = {}
    for each in chosen or [""]:
        if not (isinstance(each, type) and issubclass(each, LifetimeModel)):
            check_choice("families", each, tuple(ours))
        cls = ours[each] if isinstance(each, str) else each
        # A count has no scale, so the parametrization is for the others.
        own = replace(given, parametrization="mean") if cls._family.is_count else given
        models[cls] = cls._with_components(own)
    return models


def _pair(named: Mapping[str, LikelihoodModelResults], test: str) -> list[Candidate]:
    entries = read_all(named, test)
    for name, entry in entries.items():
        pairs.require_of_errors(entry.errors, test)
        if entry.on_edge:
            caveat = "The test uses its supremum, and the p-value is approximate."
            warn(f"In {name!r}, some coefficients run to infinity. {caveat}", ValueWarning)
        elif not entry.converged:
            raise ValueError(f"{test} needs converged fits, and {name!r} is not. {entry.note}")
    return list(entries.values())


def _fault_of_windows(first: Candidate, second: Candidate) -> str | None:
    same = first.identity.responses == second.identity.responses
    return None if same else "they differ in their entry or cutoff"


@public_call
def lr_test(
    small: LikelihoodModelResults,
    large: LikelihoodModelResults,
    n_sim: int = 199,
    rng: Seed = None,
    *,
    progress: bool = True,
) -> HypothesisTest:
    """Test a model against a larger one that contains it, by their likelihood ratio.

    Parameters
    ----------
    small, large : results
        Fits of the same data.
    n_sim : int
        For one population against two, where no chi-square holds: the number of data sets that are
        simulated from ``small``, and fitted by both.
    rng : int or numpy.random.Generator, optional
        The source of randomness for those. Without it they are the same on every run.
    progress : bool
        Show a bar during long work.

    Returns
    -------
    HypothesisTest
        ``statistic``, its ``pvalue``, and ``df``. Coefficients get an F that allows for a small
        sample, and a shape gets a chi-square. Against a constant share of extra
        zeros or cures, or against groups, the p-value is from an even mixture of ``df`` and
        ``df - 1``.

    Raises
    ------
    ValueError
        If the models are not nested or not comparable, or if either has no maximum.

    Examples
    --------
    >>> strikes = sm.datasets.strikes.load_pandas().data
    >>> res = bsm.discrete_bs("duration ~ iprod", strikes).fit()
    >>> null = bsm.discrete_bs("duration ~ 1", strikes).fit()
    >>> round(bsm.lr_test(null, res).pvalue, 4)
    0.009
    """
    first, second = _pair({"small": small, "large": large}, "lr_test")
    df, statistic = second.n_params - first.n_params, 2 * (second.llf - first.llf)
    structures = first.structure(), second.structure()
    fault = _fault_of_windows(first, second) or nesting.fault(*structures)
    if df < 0:
        raise ValueError("lr_test takes the model with fewer parameters first. Swap them.")
    if fault is None and (df == 0 or statistic < -_LLF_NOISE):
        fault = "the larger has no more parameters, or a lower likelihood"
    if fault:
        raise ValueError(f"The models are not nested: {fault}. Use vuong_test or compare.")
    if not nesting.is_verified(*structures):
        raise ValueError(
            "Without the rows of data, it cannot be checked that the models are nested, since the "
            "larger does not simply add columns. Test fits that have their rows, or use compare."
        )
    statistic = max(statistic, 0.0)
    if (fit := second.fit) and fit.layout.has_populations and "low" not in structures[0].parts:
        if first.fit is None:
            raise ValueError("The test of two populations simulates from one. Fit that here too.")
        if not first.fit.layout.has_populations:
            return HypothesisTest(statistic, by_replicates.pvalue(first.fit, fit, n_sim, rng), df)
    if second.fit is None or (matrix := nesting.hypothesis(*structures)) is None:
        return HypothesisTest(statistic, nesting.ratio_pvalue(statistic, df, *structures), df)
    return HypothesisTest(statistic, joint.ratio(second.fit, matrix, statistic, df).pvalue, df)


@public_call
def vuong_test(
    a: LikelihoodModelResults, b: LikelihoodModelResults, correction: str = "none"
) -> HypothesisTest:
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

    References
    ----------
    Jackman, S. The R package pscl, help page of ``vuong``, which follows Vuong (1989), Econometrica
    57, 307-333.
    """
    check_choice("correction", correction, ("none", "aic", "bic"))
    first, second = _pair({"a": a, "b": b}, "vuong_test")
    (left, rows), (right, other_rows) = first.unit_loglikes(), second.unit_loglikes()
    ours, theirs = (each.without_common_window().row_hashes() for each in (rows, other_rows))
    if not np.array_equal(ours, theirs):
        raise ValueError("The fits hold their rows in different orders. Sort the data alike.")
    structures = first.structure(), second.structure()
    nested = None in (nesting.fault(*structures), nesting.fault(*structures[::-1]))
    if nested and not _fault_of_windows(first, second):
        raise ValueError("The models are nested, so Vuong's statistic is not normal. Use lr_test.")
    live = rows.counts > 0
    gap, weights, units = left[live] - right[live], rows.counts[live], first.nobs
    spread = np.sqrt(weights @ (gap - weights @ gap / units) ** 2 / (units - 1))
    if not spread > _SAME_LIKELIHOODS:
        raise ValueError("The models give every row the same likelihood, so cannot be told apart.")
    penalty = {"none": 0, "aic": 1, "bic": np.log(units) / 2}[correction]
    total = weights @ gap - penalty * (first.n_params - second.n_params)
    statistic = float(total / (spread * np.sqrt(units)))
    return HypothesisTest(statistic, float(2 * stats.norm.sf(abs(statistic))), None)
