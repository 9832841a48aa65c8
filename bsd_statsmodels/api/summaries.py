"""What a summary says, and how it is laid out."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import compress

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.model import GenericLikelihoodModelResults
from statsmodels.iolib.tableformatting import fmt_params

from .._utils.display import in_short
from ..data.sample import Sample
from ..diagnostics.count_checks import glm_figures
from ..distribution import moments
from ..distribution.recording import COMPLETED_STEPS
from ..fit.record import Fit
from ..fit.reports import Reports
from ..likelihood.component import Component
from ..likelihood.designs import Dense
from ..likelihood.layout import Layout
from ..likelihood.observations import Observations, Tally
from ..modes.fit import SeriesFit
from ..plots.axes import in_words
from ..postestimation.effects.scale_ratios import about_shared_covariates
from ..postestimation.hypotheses.score_and_terms import hidden_in_clusters
from ..postestimation.limits import inference, joint
from ..postestimation.limits.choosing import WITHOUT_ROWS, allowance_of
from .escaping import Summary, Table

# From this size on, a number in a table needs an exponent to fit its column.
_WIDEST = 1e5
# Degrees of freedom past this make no difference.
_MANY_DF = 1000
# A plot has room for names of this length.
_LONGEST_NAME = 28


def notes(fit: Fit) -> list[str]:
    """Return what a reader of the estimates must also know."""
    layout, second = fit.layout, "".join(fit.layout.family.shape_names[1:])
    lines = [] if fit.failure is None else [fit.failure]
    lines += fit.cautions + _about_empty_cells(fit.sample)
    if layout.second and fit.on_bound[layout.second.place] and not fit.on_bound[layout.shape.place]:
        (low, high), value = layout.family.second_bounds, fit.params[layout.second.place]
        lines.append(
            f"{second} is on the bound {value:g} of its range [{low:g}, {high:g}]. It has no "
            "standard error, and the others treat it as fixed."
        )
    if layout.recording != COMPLETED_STEPS:
        lines.append(f"The response was read as {layout.recording.description}.")
    lines += _unlike_count_models(fit.sample) + about_shared_covariates(fit.sample)
    if layout.base.fixed is not None:
        lines.append(f"{second} is fixed at {layout.base.fixed:g}.")
    if layout.constraints is not None:
        equations = "; ".join(layout.constraints.equations(layout.labels))
        lines.append(f"The fit is constrained, and takes as certain that {equations}.")
    if fit.rough and fit.is_supremum:
        lines.append(
            f"With {second} near 1 the density has a corner, so errors use a smoothed Hessian."
        )
    if "unit" in fit.sample.sources:
        lines.append("Damage adds up over each unit's spells. The counts are of units.")
    if rested := fit.sample.tally.rests:
        lines.append(f"Spells without load are rests, which do no damage. There are {rested:,}.")
    if fit.sample.is_survey:
        lines.append("The log-likelihood is weighted by sampling_weights, scaled to a mean of 1.")
    if fit.cov_type != "nonrobust":
        lines.append(fit.cov_report["description"])
    if fit.dependence and not fit.sample.is_survey:
        lines.append(f"AIC and BIC make no use of the {fit.dependence}.")
    lines += fit.remarks
    if layout.scale.only_value is not None and fit.converged and not layout.inputs:
        lines.append(_scale_note(fit, layout.scale.only_value))
    for count, fate in (
        (fit.sample.blank_starts, "read from 0, for a blank response before a finite upper"),
        (fit.sample.dropped, "dropped for missing values"),
    ):
        if count:
            lines.append(f"1 row was {fate}." if count == 1 else f"{count:,} rows were {fate}.")
    return lines


def about_limits(fit: Fit) -> list[str]:
    """Return the footnote that names the method of the limits, unless it is the usual one."""
    own = allowance_of(fit)
    if not own.method or not fit.is_supremum:
        return []
    if own.method == WITHOUT_ROWS.method:
        return [f"Limits and p-values {own.method}."]
    pivots = inference.of_parameters(fit)
    with_t = ~np.isin(np.arange(fit.layout.size), list(pivots.curves)) & (pivots.se > 0)
    df = np.broadcast_to(pivots.df, with_t.shape)[with_t]
    ends = [] if not df.size else [_df_in_words(end) for end in (df.min(), df.max())]
    counts = f" on {' to '.join(dict.fromkeys(ends))} degrees of freedom" * bool(ends)
    return [f"Limits and p-values {own.method}{counts}. use_t=False gives large-sample ones."]


def _df_in_words(df: float) -> str:
    return f"{df:.3g}" if df < _MANY_DF - 1 else f"over {_MANY_DF - 1}"


def how_to_read(sample: Sample) -> list[str]:
    """Return the last lines of a summary, which say what the estimates mean."""
    layout, lines = sample.layout, []
    if layout.scale.only_value is None:
        rounded = ", before it is rounded to a step" * bool(layout.recording.resolution)
        if layout.acts_on == "scale":
            ratio = f"medians of {sample.y_name}{rounded}"
        else:
            per = " for each unit of exposure" * ("exposure" in sample.sources)
            ratio = f"means of {sample.y_name}{per}"
            ratio += ", had none been truncated" * bool(sample.tally.delayed + sample.tally.cut_off)
        lines.append(f"exp(coef) is a ratio of {ratio}{_of_whom(layout)}.")
    meanings = (
        layout.family.meaning,
        *dict.fromkeys(own.meaning for own in layout.having(Reports)),
    )
    return lines + [meaning for meaning in meanings if meaning]


def _about_empty_cells(sample: Sample) -> list[str]:
    lines = []
    for formula in sample.formulas.values():
        if (empty := formula.empty) is not None:
            held = list(compress(formula.names, empty.confounded()))
            lines.append(
                f"The data have {empty.words}. So these columns have no estimate, and were left "
                f"out: {_first_few(list(empty.columns))}."
                + f" Their effects are mixed into those of {_first_few(held)}."
                * bool(held)
            )
    return lines


def _first_few(names: list[str]) -> str:
    return ", ".join(map(repr, names[:8])) + ", ..." * (len(names) > 8)


def _is_zero_truncated(sample: Sample) -> bool:
    return sample.layout.recording == COMPLETED_STEPS and sample.tally.common_entry == 1


def _unlike_count_models(sample: Sample) -> list[str]:
    """Return what a reader who knows Poisson regression would take for granted, and wrongly."""
    layout, lines = sample.layout, []
    if "exposure" in sample.sources and layout.acts_on == "scale" and layout.recording.resolution:
        lines.append("exposure multiplies the scale, so the mean is not proportional to it.")
    if _is_zero_truncated(sample):
        lines.append(
            "The counts are zero-truncated, and so are fittedvalues and the marginal effects. For "
            "new rows, predict(entry=1) is of such counts, and entry=0 includes the zeros."
        )
    if layout.truncation and len(layout["zero"].columns) > 1:
        lines.append(
            "The hurdles of statsmodels and pscl model a positive count, so their signs are the "
            "opposite of logit_zero's."
        )
    return lines


def _scale_note(fit: Fit, constant: float) -> str:
    """Give the scale itself, for a model whose only column is a constant."""
    layout, scale = fit.layout, fit.layout.scale
    value = np.exp(constant * fit.params[0])
    error = value * abs(constant) * np.sqrt(fit.cov[0, 0])
    form = ".4f" if 0.01 < value < 1e9 else ".6g"
    power = ("" if math.isclose(constant, 1) else f"{constant:g} * ") + scale.columns[0]
    name = scale.name if layout.acts_on == "scale" else layout.acts_on
    of_whom = _of_whom(layout) * (name == "mean" or layout.has_populations)
    figures = f"exp({power}) = {value:{form}}, with std err {error:{form}}"
    if not of_whom:
        return f"{name} = {figures}."
    note = f"The {name}{of_whom}, is {figures}."
    if name != "mean" or any(own.only_value is None for own in layout.regressions):
        return note
    designs = {own.role: Dense(np.array([[own.only_value]])) for own in layout.regressions}
    law = fit.law(Observations(np.zeros(1), designs, recording=layout.recording))
    return f"{note} That of all units is {law.recording.value(moments.mean(law)).item():{form}}."


def _of_whom(layout: Layout) -> str:
    return "".join(dict.fromkeys(own.applies_to for own in layout.having(Reports)))


def coefficient_summary(
    title: str,
    left: list[tuple[str, str]],
    right: list[tuple[str, str]],
    table: pd.DataFrame,
    alpha: float,
    statistic: str,
    remarks: list[str],
) -> Summary:
    """Lay out facts, then estimates with their errors, tests and limits, then remarks."""
    out = Summary()
    sides = [[(name, [value]) for name, value in side] for side in (left, right)]
    out.add_table_2cols(None, title, sides[0], sides[1], yname="y", xname=["x"])
    header = [
        table.columns[0],
        "std err",
        statistic,
        f"P>|{statistic}|",
        f"[{alpha / 2:g}",
        f"{1 - alpha / 2:g}]",
    ]
    cells = [
        [
            _number(row[0], 4),
            _number(row[1], 4),
            _number(row[2], 3),
            f"{row[3]:.3f}",
            _number(row[4], 3),
            _number(row[5], 3),
        ]
        for row in table.to_numpy()
    ]
    out.tables[0].__class__ = Table
    out.tables.append(Table(cells, header, list(table.index), txt_fmt=fmt_params))
    if remarks:
        out.add_extra_txt(remarks)
    return out


def _number(value: float, places: int) -> str:
    plain = value == 0 or 10.0 ** (1 - places) <= abs(value) < _WIDEST
    return f"{value:10.{places}f}" if plain else f"{value:10.{places - 1}e}"


def _count(value: float) -> str:
    return f"{value:.0f}" if value == round(value) else f"{value:.2f}"


def _wald_against_null(results: GenericLikelihoodModelResults, fit: Fit) -> float:
    """Return the p-value of the Wald test that no covariate has an effect."""
    layout = fit.layout
    is_linear = not any(own.has_covariate for own in layout.components)
    if not (is_linear and layout.contains_null and fit.converged and results.df_model):
        return math.nan
    matrix = joint.of_all_covariates(fit)
    if not len(matrix) or hidden_in_clusters(fit, matrix):
        return math.nan
    return float(results.wald_test(matrix).pvalue)


def facts(
    results: GenericLikelihoodModelResults, fit: Fit, yname: str | None
) -> list[list[tuple[str, str]]]:
    """Return the two columns of facts that head a summary."""
    tally, (day, clock) = fit.sample.tally, fit.finished.split("|")
    left = [
        ("Dep. Variable:", yname or fit.sample.y_name),
        ("Model:", type(results.model).__name__),
        ("Method:", results.method),
        ("Date:", day),
        ("Time:", clock),
        ("converged:", str(fit.converged)),
        ("Covariance Type:", fit.cov_type),
    ]
    right = [
        ("No. Observations:", _count(tally.units)),
        ("Df Residuals:", _count(results.df_resid)),
        ("Df Model:", _count(results.df_model)),
        ("Pseudo R-squ.:", f"{results.prsquared:.4g}"),
        ("Log-Likelihood:", f"{results.llf:.3f}"),
        ("LL-Null:", f"{results.llnull:.3f}"),
    ]
    if fit.is_robust:
        right.append(("Wald p-value:", f"{_wald_against_null(results, fit):.4g}"))
    else:
        right.append(("LLR p-value:", f"{results.llr_pvalue:.4g}"))
    if not fit.sample.is_survey:
        left.append(("AIC:", f"{results.aic:.3f}"))
        right.append(("BIC:", f"{results.bic:.3f}"))
    for side, (title, value) in zip((right, left), glm_figures(fit).items(), strict=False):
        side.append((f"{title}:", f"{value:.3f}"))
    if {"event", "upper"} & set(fit.sample.sources):
        left.append(("No. Events:", _count(tally.exact)))
        right.append(("No. Censored:", _count(tally.units - tally.exact)))
        if "upper" in fit.sample.sources:
            left.append(("In an Interval:", _count(tally.units - tally.exact - tally.running)))
            right.append(("Still Running:", _count(tally.running)))
    if tally.delayed:
        title = "Zero-truncated:" if _is_zero_truncated(fit.sample) else "Delayed Entry:"
        left.append((title, _count(tally.delayed)))
    if tally.cut_off:
        right.append(("With a Cutoff:", _count(tally.cut_off)))
    if tally.groups:
        right.append(("No. Groups:", _count(tally.groups)))
    if tally.inner_groups:
        right.append(("No. Inner Groups:", _count(tally.inner_groups)))
    counts = {"No. Clusters:": "n_groups", "No. Strata:": "n_strata"}
    right += [
        (title, str(fit.cov_report[key])) for title, key in counts.items() if key in fit.cov_report
    ]
    left += [component.label for component in fit.layout.components if component.label]
    return [left, right]


def with_absent_share(fit: Fit, table: pd.DataFrame) -> pd.DataFrame:
    """Return a table of ``params`` in which a share of 0 is one line that says so."""
    for component in fit.layout.vanished(fit.x):
        if isinstance(component, Component) and component.sets_units_apart:
            (share,) = (fit.layout[role] for role in component.held_on_bound(fit.layout))
            line = pd.DataFrame(
                {table.columns[0]: 0.0}, [f"{share.name} share"], table.columns, float
            )
            table = pd.concat([table.iloc[: share.part.start], line, table.iloc[share.part.stop :]])
    return table


def name_of_life(sample: Sample) -> str:
    """Return what an axis calls the response."""
    if isinstance(upper := sample.sources.get("upper"), str):
        return f"Life ({in_words(sample.y_name)} to {upper})"
    if "upper" in sample.sources and sample.y_name != "y":
        return f"Life (in the units of {in_words(sample.y_name)})"
    is_life = "event" in sample.sources or "upper" in sample.sources
    unnamed = sample.y_name == "y" and not sample.formulas
    return ("Life" if is_life else "Response") if unnamed else sample.y_name


def _outcomes(tally: Tally) -> str:
    return f"{tally.failures:,.10g} failed, {tally.running:,.10g} running"


def caption(fit: Fit) -> str:
    """Return the family, the counts and the estimates, in short lines for a plot."""
    layout, values = fit.layout, []
    # A coefficient is on its link's scale, and says little without its table.
    for own in layout.predictors:
        value = fit.params[own.place]
        if not own.columns:
            values.append((own.name, value))
        elif own.only_value is not None and own.link == "logit":
            values.append((f"{own.name} share", special.expit(own.only_value * value).round(12)))
        elif own.only_value is not None and not (
            own is layout.scale and (layout.inputs or fit.sample.shifts)
        ):
            name = f"{own.name} / main" if own.role == "low" else own.name
            values.append((name, np.exp(own.only_value * value)))
    if layout.base.fixed is not None:
        values.append((layout.family.shape_names[-1], layout.base.fixed))
    lines = [in_short({_clipped(name): float(value)}) for name, value in values]
    heading = layout.family.title + ", without a maximum" * (not fit.converged)
    return "\n".join([heading, _outcomes(fit.sample.tally), *lines])


def _clipped(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"


def caption_of_modes(fit: SeriesFit) -> str:
    """Return the counts of all the units, and each mode's family and failures."""
    each = (
        f"{mode.name}: {mode.layout.family.title}, {mode.fit.sample.tally.failures:,.10g} failed"
        for mode in fit.modes
    )
    return "\n".join([_outcomes(fit.sample.tally), *each])


def table_of_modes(modes: Mapping[str, GenericLikelihoodModelResults]) -> pd.DataFrame:
    """Return a line for each mode."""
    lines = {
        name: {
            "model": type(results.model).__name__,
            "units": _count(results._fit.sample.tally.units),
            "failures": _count(results._fit.sample.tally.failures),
            "llf": f"{results.llf:.3f}",
            "aic": f"{results.aic:.3f}",
        }
        for name, results in modes.items()
    }
    return pd.DataFrame.from_dict(lines, orient="index")


def summary_of_modes(
    modes: Mapping[str, GenericLikelihoodModelResults], alpha: float, fit: SeriesFit
) -> Summary:
    """Lay out the modes, then the estimates of them all."""
    estimates, remarks = [], ["The modes are taken to be independent, which data cannot check."]
    apart = fit.sample.apart
    remarks += [f"Forecasts, simulations and plots are not available, since {apart}."] * bool(apart)
    distinct = {", ".join(mode.names): modes[mode.name] for mode in fit.modes}
    remarks += [
        f"{name} are like parts, with one set of estimates."
        for name in distinct
        if name not in modes
    ]
    for name, own in distinct.items():
        columns = np.column_stack(
            [own.params, own.bse, own.tvalues, own.pvalues, own._limits(alpha)]
        )
        table = with_absent_share(own._fit, pd.DataFrame(columns, own._fit.layout.labels))
        estimates.append(table.set_axis([f"{name}: {label}" for label in table.index]))
        remarks += [f"{name}: {note}" for note in own.notes + about_limits(own._fit)]
    llf, aic = (sum(getattr(own, total) for own in distinct.values()) for total in ("llf", "aic"))
    out = coefficient_summary(
        "Modes of Failure",
        [("No. Modes:", str(len(modes))), ("Log-Likelihood:", f"{llf:.3f}")],
        [("Method:", "MLE"), ("AIC:", f"{aic:.3f}")],
        pd.concat(estimates).rename(columns={0: "coef"}),
        alpha,
        "t" if all(own.use_t for own in modes.values()) else "z",
        remarks,
    )
    lines = table_of_modes(modes)
    out.tables.insert(
        1, Table(lines.to_numpy(), list(lines), list(lines.index), txt_fmt=fmt_params)
    )
    return out
