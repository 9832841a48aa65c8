"""The recorded values that today's code need not repeat, by patterns of their paths."""

from typing import NamedTuple


class Correction(NamedTuple):
    """A recorded value that was wrong, and the test in test_corrections.py of the right one."""

    commits: str
    path: str
    reason: str
    test: str


CORRECTED = [
    Correction(
        "2be3a94",
        "reference/*/test_fit",
        "the statistic was randomized, so it changed with the order of the rows",
        "test_the_statistic_of_fit_is_not_randomized",
    ),
    Correction(
        "2be3a94",
        "reference/*/envelope censored theoretical",
        "the positions were those of uncensored residuals",
        "test_censored_cox_snell_residuals_stand_against_their_own_replicates",
    ),
    Correction(
        "0ffad43",
        "added/*/notes",
        "nothing said that the mean is not proportional to the exposure",
        "test_the_summary_says_that_exposure_is_no_rate",
    ),
    *(
        Correction(
            commits,
            f"{table}/values/*/{columns}",
            "Wald limits were symmetric in the logit, and so rose in the tails",
            "test_wald_limits_of_chances_are_symmetric_in_the_standardized_life",
        )
        for commits, table, columns in [
            ("2be3a94 0ffad43", "results/*/estimates/sf", "[23]"),
            ("2be3a94 0ffad43", "reference/*/get_prediction average", "[23]"),
            ("0ffad43", "results/*/estimates/cdf", "[23]"),
            ("0ffad43", "added/*/get_probability band", "[01]"),
        ]
    ),
    *(
        Correction(
            "0ffad43",
            f"results/* {share}*/estimates/quantile/values/*/[23]",
            "a quantile's limits were read off a band that rose in the tails",
            "test_limits_of_a_quantile_with_a_share_are_read_off_the_band",
        )
        for share in ("zero", "hurdle", "cure")
    ),
]

#: Values that come of random draws. Only their distribution, labels and types are promised.
DRAWN = [
    "results/*/by row/resid_quantile",
    "reference/*/bootstrap *",
    "reference/*/simulate",
    "reference/*/get_residuals quantile",
    "reference/*/get_residuals cox_snell_randomized",
    "reference/*/envelope*",
    "top level/bsd.rvs",
    "added/*/calibrated*",
    "added/*/new unit",
    "added/*/forecast",
    "added/*/evaluate residuals",
]

#: Values given a draw of each group's effect, and their tolerance. The draws are approximate
#: quantiles, and the recorded values are themselves up to 5e-4 from those of exact ones.
GIVEN_A_DRAW, DRAW_TOLERANCE = "results/* groups */by row/resid_cox_snell", 1e-3
