"""The recorded values that today's code need not repeat, by patterns of their paths."""

#: Values that were wrong, or whose change is in the changelog, each with its reason.
CORRECTED = {
    "2be3a94/results/*/estimates/sf/values/*/[23]": "Wald limits of chances rose in the tails",
    "0ffad43/results/*/estimates/[sc]*f/values/*/[23]": "the same",
    **dict.fromkeys(
        (
            f"0ffad43/results/* {s}*/estimates/quantile/values/*/[23]"
            for s in ("zero", "hurdle", "cure")
        ),
        "a quantile's limits were read off that band",
    ),
    **dict.fromkeys(
        (
            f"*/results/* {s} */estimates/llr_pvalue"
            for s in ("censored", "intervals", "subset", "arrays")
        ),
        "robust errors rule out likelihood ratios",
    ),
    **dict.fromkeys(
        (
            "*/results/gamma */estimates/[sc]*f/values/*/[23]",
            "605cef6/results/gamma exact cure */estimates/quantile/values/*/[23]",
            "605cef6/results/gamma limit */estimates/quantile/values/*/[23]",
            "*/calls/plain/gamma/get_prediction average/values/*/[23]",
            "*/calls/bounds/gamma/get_probability band/values/*/[01]",
            "*/calls/terms/gamma/marginal chances/0/values/*/[23]",
            "*/calls/terms/gamma/spectrum/values/*/[23]",
        ),
        "a gamma's Wald limits of a chance fell to 0",
    ),
    "*/calls/*notes": "the words of a note are no promise",
    "*/results/* subset */estimates/conf_int/values/[34]": "a shape's t limits keep its range",
    "*/results/* subset */estimates/pvalues/values/[34]": "the same",
    "*/calls/*/solve_for/values/*/[12]": "its default limits are now those of predictions",
    "*/calls/bounds/*/profile/values/*/1": "a profile is now asked without the clusters",
    "*/by row/resid_quantile": "only the distribution of a random draw is promised",
}

#: The arguments whose defaults have changed, as the changelog says.
NEW_DEFAULTS = {"parametrization", "by", "q", "units", "stop", "model"}

#: Those that are gone.
REMOVED = {"warn_few_groups"}

#: Values that come of random draws. Only their distribution, labels and types are promised.
DRAWN = [
    "*/plain/*/bootstrap *",
    "*/plain/*/simulate",
    "*/plain/*/get_residuals quantile",
    "*/plain/*/get_residuals cox_snell_randomized",
    "*/plain/*/envelope*",
    "*/top level/bsd.rvs",
    "*/bounds/*/calibrated*",
    "*/bounds/*/new unit",
    "*/bounds/*/forecast",
    "*/bounds/*/evaluate residuals",
]

#: Values given a draw of each group's effect, and their tolerance. The draws are approximate
#: quantiles, and the recorded values are themselves up to 5e-4 from those of exact ones.
GIVEN_A_DRAW, DRAW_TOLERANCE = "*/results/* groups */by row/resid_cox_snell", 1e-3
