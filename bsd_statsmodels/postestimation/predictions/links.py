"""The scales on which predictions have no limits, and intervals are symmetric."""

from collections.abc import Callable

import numpy as np
from scipy import special

from ..._utils.arrays import Floats

_Link = Callable[[Floats], Floats]
LINKS: dict[str, _Link] = {"logit": special.logit, "log": np.log, "identity": np.asarray}
INVERSES: dict[str, _Link] = {"logit": special.expit, "log": np.exp, "identity": np.asarray}
#: The values that a prediction on each can have.
RANGES = {"logit": (0.0, 1.0), "log": (0.0, np.inf), "identity": (-np.inf, np.inf)}


def rate(scale: str, link: Floats) -> Floats:
    """Return the derivative of a prediction in its link."""
    if scale == "logit":
        return special.expit(link) * special.expit(-link)
    return np.exp(link) if scale == "log" else np.ones_like(link)


def relative_curvature(scale: str, link: Floats) -> Floats:
    """Return the second derivative of a prediction in its link, over the first."""
    if scale == "logit":
        return -np.tanh(link / 2)
    return np.ones_like(link) if scale == "log" else np.zeros_like(link)


def link_of_average(
    scale: str, average: Floats, links: Floats, fractions: Floats
) -> tuple[Floats, Floats]:
    """Return the link of an average over rows, and its derivative in each row's own link."""
    if scale != "logit":
        link = LINKS[scale](average)
        return link, fractions * rate(scale, links) / np.where(np.isinf(link), 1, rate(scale, link))
    # From both tails, since an average chance near 1 has lost the digits of its complement.
    tails = special.log_expit(links), special.log_expit(-links)
    chance, rest = (np.atleast_1d(special.logsumexp(tail, 0, fractions)) for tail in tails)
    return chance - rest, np.nan_to_num(fractions * np.exp(sum(tails) - chance - rest))
