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
