"""Information criteria, which are -2 llf plus a penalty for k parameters and n units.

AIC     2 k
BIC     k log(n)
AICc    2 k + 2 k (k + 1) / (n - k - 1), or infinity where n <= k + 1
"""

import numpy as np

from ..._utils.arrays import Numbers, quiet

NAMES = ("aic", "bic", "aicc")


def penalty(criterion: str, k: Numbers, n: float) -> Numbers:
    """Return what a criterion adds to -2 llf."""
    if criterion == "aicc":
        with quiet():
            return 2 * k + 2 * k * (k + 1) / np.maximum(n - k - 1, 0.0)
    return k * (2.0 if criterion == "aic" else float(np.log(n)))
