"""Notice responses that seem to be misread: run-outs, spells, or rounding up as down."""

from dataclasses import replace

import numpy as np
from scipy import special

from .._utils.alerts import TwoReadingsError
from .._utils.arrays import Floats, quiet
from ..data import pairs
from ..data.intervals import observe
from ..data.sample import Sample
from ..histories.reading import look_like_changing_spells
from ..likelihood.blocks import ONLY
from ..likelihood.layout import Layout
from ..likelihood.observations import Observations
from ..likelihood.sums import Likelihood, likelihood_of
from . import rates
from .maximizer import Maximizer
from .record import Fit

# The other reading matters if it moves an estimate by this many standard errors.
_MATTERS = 0.5
# It is not worth a refit if one Newton step moves every estimate by less than this.
_WORTH_A_REFIT = 0.25
# A tie at the largest response is compared with this many of the next largest, and needs this many.
_NEIGHBOURS, _FEWEST_NEIGHBOURS = 10, 3
# It looks like the end of a test if it is this many times any of theirs, and as unlikely as this.
_PILE, _UNLIKELY = 3, 1e-3


def checked(fit: Fit) -> Fit:
    """Refuse a fit of rows in memory that has two readings, and remark on whatever looks odd."""
    sample, rows = fit.sample, fit.sample.rows
    require_one_reading(fit, rows)
    fit.remarks += of_run_outs(sample, rows) + _of_entries(rows)
    return fit


def of_run_outs(sample: Sample, rows: Observations) -> list[str]:
    """Return a warning if no unit is marked as running, and yet many tie at the largest value."""
    if "event" in sample.sources or sample.tally.running:
        return []
    if sample.is_survey:  # a heavy row is no pile
        rows = replace(rows, weights=(rows.counts > 0).astype(float))
    largest = rows.lower.max()
    at_top = rows.lower == largest
    tied = float(np.count_nonzero(at_top) if rows.weights is None else rows.weights @ at_top)
    if tied < _PILE:
        return []
    closes = np.inf if rows.cutoff is None else rows.cutoff[at_top].min()
    if closes == largest or not rows.exact[at_top].all() or not _is_a_pile(rows, tied):
        return []
    value = rows.recording.value(largest)
    return [
        f"{tied:,.10g} units tie at the largest response, {value:,.10g}, far more than at the "
        "values before it. They look like run-outs, or like a count that was capped, but are "
        f"fitted as exact. If they mean at least {value:,.10g}, pass event= with 0 in their rows. "
        "To keep this reading, pass event=1."
    ]


def _of_entries(rows: Observations) -> list[str]:
    """Return a warning if rows with delayed entry seem to be the spells of fewer units."""
    if not look_like_changing_spells(rows):
        return []
    return [
        "The entries are the ends of other rows that did not fail, so these look like start and "
        "stop rows. If so, name the column of the units with unit=, and damage adds up over their "
        "spells. As it is, each row is a unit of its own, whose past left no trace."
    ]


def _is_a_pile(rows: Observations, tied: float) -> bool:
    """Return whether the largest response has more units than the rate before it can explain."""
    values, place = np.unique(rows.lower, return_inverse=True)
    units = np.bincount(place, rows.counts)
    values, before = values[units > 0][-_NEIGHBOURS - 1 :], units[units > 0][-_NEIGHBOURS - 1 : -1]
    if len(before) < _FEWEST_NEIGHBOURS or tied < _PILE * before.max():
        return False
    # The smallest gap is the finest that the responses can have been rounded to.
    rate = before.sum() * np.diff(values).min() / (values[-1] - values[0])
    return bool(special.gammainc(tied, rate) < _UNLIKELY * -np.expm1(-rate))


def require_one_reading(fit: Fit, rows: Observations) -> None:
    """Refuse the fit's rows, or a weighted sample of them, if an unwritten keyword matters."""
    rates.require_one_reading(fit, rows)
    layout, tally = fit.layout, fit.sample.tally
    stated = layout.recording.stated or layout.recording.continuous or layout.truncation
    if stated or not fit.is_supremum or tally.all_are(tally.exact):
        return
    has_zeros = np.any(rows.exact & (rows.lower == 0) & (rows.counts > 0))
    can_round_up = all(pairs.go_together("rounding='up'", each) for each in fit.sample.features)
    if has_zeros or not can_round_up or (other := _rounded_up(rows)) is None:
        return
    if (moves := _moves(fit, rows, other)).max() > _MATTERS:
        raise TwoReadingsError(
            "These censored lives can be read in two ways, which move "
            f"{layout.labels[moves.argmax()]!r} by {moves.max():.2g} standard errors. If a "
            "response names the step or the inspection by which a unit had failed, as in month 1, "
            'write rounding="up". If it counts the steps that a unit completed, write '
            'rounding="down". For exact times, write resolution=0.'
        )


def _rounded_up(rows: Observations) -> Observations | None:
    """Return the rows as the same numbers would be read with rounding up, if they can be."""
    given = {
        "upper": rows.upper,
        "entry": rows.entry,
        "cutoff": rows.cutoff,
        "freq_weights": rows.weights,
    }
    read = {name: values for name, values in given.items() if values is not None}
    recording = replace(rows.recording, rounding="up")
    try:
        other = observe(rows.lower, rows.designs, read, None, recording, "y")
    except ValueError:
        return None
    return replace(other, offset=rows.offset, groups=rows.groups, history=rows.history)


def _moves(fit: Fit, rows: Observations, other: Observations) -> Floats:
    """Return how far the other reading moves each estimate, in its standard errors."""
    layout, tally, x = fit.held, fit.sample.tally, fit.x
    base = replace(layout.base, recording=other.recording)
    rounded_up = Layout(base, layout.covariates, layout.components, layout.constraints)
    likelihoods = likelihood_of(other, rounded_up, tally), likelihood_of(rows, layout, tally)

    def in_errors(change: Floats) -> Floats:
        with quiet():
            return np.nan_to_num(np.abs(change) / np.sqrt(fit.cov.diagonal()), posinf=0)

    def maximum(likelihood: Likelihood) -> Floats:
        return layout.params(
            Maximizer(likelihood, layout.coordinates(fit.initial))(x[None], ONLY).x[0]
        )

    pull = likelihoods[0].at(x).gradient
    if rows is not fit.sample.stored:  # a sample has a maximum of its own
        pull = pull - likelihoods[1].at(x).gradient
    step = np.nan_to_num(fit.linear_cov(robust=False)) @ (pull @ layout.from_linear)
    moves = in_errors(layout.link_slopes(fit.params)(step))
    if moves.max() < _WORTH_A_REFIT:
        return moves
    return in_errors(maximum(likelihoods[0]) - maximum(likelihoods[1]))
