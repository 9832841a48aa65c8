"""A new unit's log odds of failing, with the exact derivatives that its likelihood has."""

from collections.abc import Sequence

import numpy as np

from ..._utils.arrays import Floats, along, spans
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
    for part in spans(link.size):
        odds = jet(
            layout, [values[part] for values in flat], Quantity(quantity.which, points[part])
        )
        if odds is None:
            return None
        found[: odds.directions, part] = odds.slopes
    return found.reshape(-1, *link.shape)
