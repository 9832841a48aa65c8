"""Which allowance for a small sample a fit gets."""

from ...fit.allowance import Allowance
from ...fit.record import Fit

LARGE_SAMPLE = Allowance("")


def allowance_of(fit: Fit) -> Allowance:
    """Return a fit's allowance."""
    if not fit.use_t:
        return LARGE_SAMPLE
    return Allowance("t", min(part.df_of_errors for part in fit.parts if part.use_t))
