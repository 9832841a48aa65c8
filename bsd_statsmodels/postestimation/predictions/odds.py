"""A new unit's log odds of failing, and its restricted mean, with the derivatives of its model."""

from collections.abc import Sequence

import numpy as np

from ..._utils.arrays import Floats, along, spans
from ...distribution.lattice import lattice
from ...distribution.model import LogTimes
from ...families.jets import Jet
from ...likelihood.layout import Layout
from ...likelihood.observations import Observations
from .quantities import Quantity


def applies(layout: Layout, rows: Observations, quantity: Quantity) -> bool:
    """Return whether a prediction's link is those odds, or their inverse."""
    if quantity.which not in ("cdf", "sf") or quantity.main or np.any(rows.ages):
        return False
    return bool(np.all((quantity.points > 0) & (layout.recording.end(quantity.points) < np.inf)))


def jet(layout: Layout, linear: Sequence[Floats], quantity: Quantity) -> Jet | None:
    """Return the link's jet for flat predictors, inputs and points, if the model gives it."""
    recording = layout.recording
    model = layout.model([np.stack([values, values]) for values in linear])
    if not model.differentiable:
        return None
    end = recording.end(quantity.points + np.zeros(len(linear[0])))
    tails = LogTimes.covering(np.stack([0 * end, end]), np.stack([end, end + np.inf]), recording)
    both = model.jet(tails, True)
    sign = 1 if quantity.which == "cdf" else -1
    odds = Jet(sign * (both.terms[:, 0] - both.terms[:, 1]), both.directions)
    return odds if np.isfinite(odds.terms[1:]).all() else None


def slopes(
    layout: Layout, linear: Sequence[Floats], quantity: Quantity, link: Floats
) -> Floats | None:
    """Return the slopes of a table of links, a block at a time, if the model gives them all."""
    *flat, points = (
        np.broadcast_to(values, link.shape).ravel()
        for values in (*(along(values, link) for values in linear), quantity.points)
    )
    found = np.zeros((len(linear), link.size))
    if quantity.which == "restricted_mean":
        if not layout.model(flat).differentiable:
            return None
        for cell, horizon in enumerate(points):
            own = _of_restricted_mean(layout, [values[[cell]] for values in flat], horizon)
            found[: len(own), cell] = own
        return found.reshape(-1, *link.shape) if np.isfinite(found).all() else None
    for part in spans(link.size):
        odds = jet(
            layout, [values[part] for values in flat], Quantity(quantity.which, points[part])
        )
        if odds is None:
            return None
        found[: odds.directions, part] = odds.slopes
    return found.reshape(-1, *link.shape)


def _of_restricted_mean(layout: Layout, linear: Sequence[Floats], horizon: float) -> Floats:
    """Return the slopes of log E[min(S, h)]: those of its terms' chances, weighted by the terms."""
    recording, law = layout.recording, layout.law_at(linear, 0.0)
    last = recording.response(np.array([[horizon]]))
    (x,), (log_weight,), _ = lattice(law, last)
    terms = np.r_[x * np.exp(log_weight), horizon * np.exp(law.log_sf(last[0]))]
    starts = np.r_[x, recording.end(last[0])][terms > 0]
    widths = np.r_[np.full(x.size, recording.step), np.inf][terms > 0]
    model = layout.model([values.repeat(starts.size) for values in linear])
    chances = model.jet(LogTimes.covering(starts, widths, recording), True)
    return np.asarray(chances.slopes @ terms[terms > 0] / terms.sum())
