"""Notice responses that were read as completed steps, but look as if they were rounded up."""

from dataclasses import replace

import numpy as np

from .._utils.arrays import Floats, quiet
from ..data.intervals import observe
from ..likelihood.blocks import ONLY
from ..likelihood.layout import Layout
from ..likelihood.observations import Observations
from ..likelihood.sums import Likelihood, likelihood_of
from .climb import Climber
from .record import Fit

# The other reading matters if it moves an estimate by this many standard errors.
_MATTERS = 0.5
# It is not worth a refit if one Newton step moves every estimate by less than this.
_WORTH_A_REFIT = 0.25


def may_be_misread(fit: Fit) -> bool:
    """Return whether the rounding was left to its default, in a fit where it could matter."""
    layout, tally = fit.layout, fit.sample.tally
    unstated = not (layout.recording.stated or layout.truncation)
    return unstated and fit.converged and not tally.all_are(tally.exact)


def warnings(fit: Fit, rows: Observations) -> list[str]:
    """Return a warning if the fit's rows, or a weighted sample of them, seem to be misread."""
    counted = rows if rows.counts.all() else rows.take(rows.counts > 0)
    if (sign := _sign_of_rounding_up(counted)) is None or (other := _rounded_up(rows)) is None:
        return []
    moves = _moves(fit, rows, other)
    if not moves.max() > _MATTERS:
        return []
    return [
        f"{sign} But the response was read as completed steps, so that a failure at y came after "
        f"a unit that is running at y was last seen. Rounding up instead would move "
        f"{fit.layout.labels[moves.argmax()]!r} by {moves.max():.2g} standard errors. If y names "
        'the step or the inspection by which a unit had failed, pass rounding="up". To keep this '
        'reading, pass rounding="down".'
    ]


def _sign_of_rounding_up(rows: Observations) -> str | None:
    exact, running = rows.exact, rows.running
    failures, last = rows.lower[exact], rows.lower.max()
    if np.any(failures == 0):  # counts, which cannot have been rounded up
        return None
    if np.any(failures == last) and np.any(rows.lower[running] == last):
        end = rows.recording.value(last)
        return f"Failures are recorded at {end:,.10g}, the very time when all follow-up ends."
    if (ends := np.unique(rows.top[~exact & ~running])).size:
        starts = rows.lower[~exact]
        touching, adjoining = np.isin(ends, starts), np.isin(rows.recording.end(ends), starts)
        if touching.sum() >= max(adjoining.sum(), 1):
            shared = rows.recording.value(ends[touching][0])
            return f"Intervals touch at {shared:,.10g}, as those between inspections do."
    return None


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
    return replace(other, offset=rows.offset, groups=rows.groups)


def _moves(fit: Fit, rows: Observations, other: Observations) -> Floats:
    """Return how far the other reading moves each estimate, in its standard errors."""
    layout, tally, x = fit.layout, fit.sample.tally, fit.x
    base = replace(layout.base, recording=other.recording)
    rounded_up = Layout(base, layout.covariates, layout.components, layout.constraints)
    likelihoods = likelihood_of(other, rounded_up, tally), likelihood_of(rows, layout, tally)

    def in_errors(change: Floats) -> Floats:
        with quiet():
            return np.nan_to_num(np.abs(change) / np.sqrt(fit.cov.diagonal()), posinf=0)

    def maximum(likelihood: Likelihood) -> Floats:
        return layout.params(
            Climber(likelihood, layout.coordinates(fit.initial))(x[None], ONLY).x[0]
        )

    pull = likelihoods[0].at(x).gradient
    if rows is not fit.sample.stored:  # a sample has a maximum of its own
        pull = pull - likelihoods[1].at(x).gradient
    step = np.nan_to_num(fit.linear_cov(robust=False)) @ (pull @ layout.from_linear)
    moves = in_errors(step * layout.link_slopes(fit.params))
    if moves.max() < _WORTH_A_REFIT:
        return moves
    return in_errors(maximum(likelihoods[0]) - maximum(likelihoods[1]))
