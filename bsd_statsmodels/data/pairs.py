"""Which keywords, components and methods go together. A pair that is not listed here is refused.

A *feature* of a model is a keyword that it was given, or a component that no keyword stands for.
"""

from collections.abc import Collection
from functools import cache

from .._utils.alerts import RefusedPairError

#: The feature of any component that is defined outside this package.
OWN_COMPONENT = "own"
#: The feature of the two models that have no life T.
COUNT_MODEL = "counts"
BY_MEAN = "parametrization='mean'"
_WORDS = {OWN_COMPONENT: "a component of your own", COUNT_MODEL: "Poisson or NegativeBinomial"}


def _keywords(names: str) -> frozenset[str]:
    return frozenset(f"{name}=" for name in names.split())


_ROWS = _keywords("offset exposure freq_weights event upper entry cutoff shape_formula")
_RECORDINGS = frozenset({"resolution=", "rounding='up'"})
_ORDINARY = _ROWS | _RECORDINGS
_SURVEY, _GROUPS, _UNIT = (
    _keywords("sampling_weights"),
    _keywords("groups re_formula"),
    _keywords("unit"),
)
_ZEROS, _CURE = _keywords("zero_formula hurdle"), _keywords("cure_formula")
_MIXTURE = _keywords("mixture_formula")
_LIMITS, _MEAN = _keywords("fatigue_limit random_limit"), frozenset({BY_MEAN})

#: Each feature, with those that it goes with. One of the two has to list the other.
FEATURES = {
    **dict.fromkeys(sorted(_ORDINARY - {"upper="}), _ORDINARY - {"upper="}),
    "upper=": _ORDINARY - {"event="},
    "sampling_weights=": _ORDINARY - {"freq_weights="},
    **dict.fromkeys(sorted(_ZEROS | _CURE), _ORDINARY | _SURVEY | _ZEROS | _CURE),
    "re_formula=": _ORDINARY | _ZEROS | _CURE,
    "groups=": _ORDINARY | _ZEROS | _CURE | {"re_formula="},
    **dict.fromkeys(sorted(_LIMITS), _ORDINARY | _SURVEY | _LIMITS),
    "unit=": _ORDINARY | {"fatigue_limit="},
    BY_MEAN: _ROWS | {"resolution="} | _SURVEY | _ZEROS | _CURE | _GROUPS,
    COUNT_MODEL: _ROWS | _SURVEY | _ZEROS | _GROUPS | _MEAN,
    "mixture_formula=": (_ORDINARY - {"shape_formula="})
    | _SURVEY
    | _ZEROS
    | _CURE
    | _MEAN
    | {COUNT_MODEL},
    OWN_COMPONENT: _ORDINARY | _SURVEY | _ZEROS | _CURE | _GROUPS,
}

# A new feature is in none of these until it is added by name.
_ANY = _ORDINARY | _SURVEY | _ZEROS | _CURE | _GROUPS | _LIMITS | _UNIT | _MEAN
_ANY |= _MIXTURE | {OWN_COMPONENT, COUNT_MODEL}
# Under sampling weights the rows do not follow the model, and llf is no likelihood.
_TRUE_LIKELIHOOD = _ANY - _SURVEY
# A unit with spells has no one value of each covariate.
_ONE_CONDITION = _ANY - _UNIT


def _methods(names: str, features: frozenset[str]) -> dict[str, frozenset[str]]:
    return dict.fromkeys(names.split(), features)


#: Each method or option of a fit, with the features that it goes with.
METHODS = {
    **_methods(
        """summary summary2 cov_params conf_int pseudo_rsquared set_null_options save
        remove_data t_test wald_test wald_test_terms t_test_pairwise predict get_prediction
        get_contrast get_distribution get_quantile_curves get_residuals simulate bootstrap
        get_influence plot_residuals plot_random_effects solve_for""",
        _ANY,
    ),
    **_methods(
        """aic bic info_criteria llr llr_pvalue covjac compare compare_families lr_test
        lr_test_terms profile_conf_int method='profile' obs=True method='parametric' test_fit
        envelope plot_qq plot_worm plot_diagnostics""",
        _TRUE_LIKELIHOOD,
    ),
    **_methods(
        """score_test get_marginal_means plot_marginal_means get_margeff evaluate get_rootogram
        plot_rootogram get_survival plot_survival get_hazard plot_hazard plot_quantiles
        plot_partial_residuals mean_ratios Mediation""",
        _ONE_CONDITION,
    ),
    **_methods("get_probability plot_probability which='scale'", _ANY - {COUNT_MODEL}),
    "forecast": _TRUE_LIKELIHOOD - {COUNT_MODEL},
    "plot_sn": _ONE_CONDITION - {COUNT_MODEL},
    "life_ratios": _ANY - _MEAN - {COUNT_MODEL},
    "spells=": _ANY - _MEAN - _MIXTURE - {"re_formula=", COUNT_MODEL, OWN_COMPONENT},
    "plan_study": _ONE_CONDITION - _GROUPS - _SURVEY - _MIXTURE,
    "vuong_test": _TRUE_LIKELIHOOD - _GROUPS,
    "cov_type='HAC'": _TRUE_LIKELIHOOD - _GROUPS,
    "fit_regularized": _ONE_CONDITION - _GROUPS - _LIMITS - _MIXTURE,
    "distributed.fit": _ONE_CONDITION - _SURVEY - _GROUPS - _LIMITS - _MIXTURE,
    "combine_modes": _ONE_CONDITION - _SURVEY - _ZEROS - _MIXTURE - {"cutoff=", COUNT_MODEL},
}

#: What a fit's ``cov_type`` may allow for, which the likelihood and its simulations do not.
ROBUST, DEPENDENT = "robust errors", "clustered or HAC errors"
_MODEL_THEM = "Model the clusters with groups=, or fit without cov_type if rows are independent."
#: The methods that each of those rules out, with what to do instead. The second implies the first.
RULED_OUT = {
    ROBUST: {
        **dict.fromkeys(("lr_test", "llr_pvalue"), "Use wald_test, or fit without cov_type."),
        "lr_test_terms": "Use wald_test_terms, or fit without cov_type.",
        **dict.fromkeys(
            ("profile_conf_int", "method='profile'"),
            "Use the default limits or bootstrap, or fit without cov_type.",
        ),
        "plan_study": "Fit a model whose own errors hold, such as the negative binomial.",
    },
    DEPENDENT: {
        **dict.fromkeys(("forecast", "envelope", "test_fit", "obs=True"), _MODEL_THEM),
        "method='parametric'": "Use bootstrap(method='rows').",
        "vuong_test": "Use evaluate, on other clusters.",
    },
}

_CLUSTER = "Leave groups out, and fit with cov_type='cluster', cov_kwds={'groups': ...}."
#: What to do instead: for one pair, or for whatever a name is refused with.
_REMEDIES: dict[str | tuple[str, str], str] = {
    ("upper=", "event="): "Give event or upper, not both: upper=inf marks a unit still running.",
    ("sampling_weights=", "freq_weights="): (
        "Repeat each row by its count n, as with data.loc[data.index.repeat(n)]."
    ),
    ("groups=", "sampling_weights="): _CLUSTER,
    (BY_MEAN, "rounding='up'"): (
        "Such a mean cannot fall below one step. Model the response less one step, rounded down."
    ),
    ("mixture_formula=", "groups="): _CLUSTER,
    ("mixture_formula=", "shape_formula="): "Each population has one shape of its own.",
    ("plan_study", "mixture_formula="): "Plan for the population that matters.",
    BY_MEAN: "Damage and limits act on the scale, so leave parametrization out.",
    COUNT_MODEL: "That belongs to a continuous life, so use a family such as DiscreteBS.",
    ("plot_sn", COUNT_MODEL): "Use plot_quantiles.",
    ("unit=", "groups="): _CLUSTER,
    ("unit=", "sampling_weights="): (
        "Pass them as freq_weights, with cov_type='cluster' on the units."
    ),
    ("unit=", "random_limit="): "Use a fixed limit.",
    ("fatigue_limit=", "groups="): "Put the batch in the formula.",
    ("cov_type='HAC'", "groups="): "Use 'HC0' or 'HC1', which take each group as a whole.",
    ("vuong_test", "groups="): "Only whole groups have a likelihood, so use compare.",
    ("combine_modes", "cutoff="): (
        "A unit is seen if any mode ends it in time, so separate fits are wrong. Fit all failures "
        "as one."
    ),
    **dict.fromkeys(
        [("combine_modes", zeros) for zeros in _ZEROS],
        "With extra zeros or a hurdle, fit the units that worked at first, and multiply by their "
        "share.",
    ),
    **{
        name: remedy
        for names, remedy in {
            "aic bic llr llr_pvalue lr_test lr_test_terms": "Test terms with wald_test_terms.",
            "info_criteria compare vuong_test": "Use wald_test_terms, or evaluate.",
            "compare_families": "Fit each family, and compare their plots.",
            "life_ratios": "Use mean_ratios, or take exp of the coefficients.",
            "get_probability plot_probability": "Use plot_rootogram, or plot_qq.",
            "which='scale'": "A count has no scale. Use which='mean', or which='linear'.",
            "plan_study": "Plan for independent units at constant conditions.",
            "covjac": "Use cov_params.",
            "profile_conf_int method='profile'": "Use the default limits, or bootstrap.",
            "obs=True": "Use get_distribution(...).interval.",
            "method='parametric'": "Use bootstrap(method='rows').",
            "forecast": "Average predict(which='cdf', entry=...).",
            "test_fit envelope plot_qq plot_worm plot_diagnostics": (
                "Use plot_residuals, plot_rootogram or plot_probability, which use the weights."
            ),
            "score_test fit_regularized": "Use lr_test_terms.",
            "get_marginal_means plot_marginal_means get_margeff mean_ratios": (
                "Use get_contrast, or predict for new rows."
            ),
            "evaluate": "Use compare, or predict with spells=.",
            "get_rootogram plot_rootogram get_survival plot_survival get_hazard plot_hazard": (
                "Use plot_probability, or plot_qq."
            ),
            "plot_quantiles plot_sn": "Use get_quantile_curves, or plot_probability.",
            "plot_partial_residuals": "Use lr_test_terms, or plot_qq.",
            "Mediation": "Use the results' bootstrap.",
            "spells=": "Predict at constant conditions.",
            "cov_type='HAC'": "Use 'cluster', with blocks of time.",
            "distributed.fit": "Dask takes one partition at a time. Fit in memory.",
            "combine_modes": "Fit all failures as one, or predict each mode by itself.",
        }.items()
        for name in names.split()
    },
}


def feature(keyword: str | None) -> str:
    """Return what the table calls a component that this keyword, or this choice, asks for."""
    return OWN_COMPONENT if keyword is None else keyword if keyword in FEATURES else f"{keyword}="


def in_words(name: str) -> str:
    """Return what a message calls a feature or a method."""
    return _WORDS.get(name, name)


def go_together(one: str, other: str) -> bool:
    """Return whether the table lists a pair of features, or a method with a feature."""
    if one in METHODS:
        return other in METHODS[one]
    return other in FEATURES.get(one, ()) or one in FEATURES.get(other, ())


def _refusal(one: str, other: str) -> str:
    remedy = _REMEDIES.get((one, other)) or _REMEDIES.get(one, "Leave one of the two out.")
    return f"{in_words(one)} is not available with {in_words(other)}. {remedy}"


@cache
def _fault(features: tuple[str, ...], method: str | None) -> str | None:
    if method is not None:
        return next((_refusal(method, f) for f in features if not go_together(method, f)), None)
    ordered = sorted(features, key=lambda name: [*FEATURES, name].index(name))
    for place, one in reversed(list(enumerate(ordered))):
        for other in ordered[:place]:
            if other != one and not go_together(one, other):
                return _refusal(one, other)
    return None


def require(features: Collection[str], method: str | None = None) -> None:
    """Refuse features that do not go with a method or, without one, with each other."""
    if fault := _fault(tuple(features), method):
        raise RefusedPairError(fault)


def require_of_errors(errors: Collection[str], method: str) -> None:
    """Refuse a method that would ignore what a fit's errors allow for."""
    for kind in errors:
        if remedy := RULED_OUT[kind].get(method):
            raise RefusedPairError(
                f"{method} is not available with {kind}, since it takes the model to be right and "
                f"the units to be independent. {remedy}"
            )
