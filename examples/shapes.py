"""Draw the shapes of the BS_d mass function and hazard, as Vilca et al. do.

python examples/shapes.py [figure.png]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import bsd_statsmodels as bsm

PANELS = [
    [(0.25, 10), (0.5, 10), (1, 10), (2, 10)],
    [(0.5, 2), (0.5, 5), (0.5, 10), (0.5, 20)],
]
k = np.arange(41)
figure, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
for column, parameters in zip(axes.T, PANELS, strict=True):
    for (alpha, beta), marker, grey in zip(parameters, "os^x", ("0", "0.5") * 2, strict=True):
        dist = bsm.bsd(alpha, beta)
        style = {"marker": marker, "color": grey, "markersize": 4, "linewidth": 0.6}
        column[0].plot(k, dist.pmf(k), label=rf"$\alpha$ = {alpha}, $\beta$ = {beta}", **style)
        column[1].plot(k, dist.hazard(k), **style)
    column[0].set(xlabel="s", ylabel="P(S = s)")
    column[1].set(xlabel="s", ylabel="Hazard")
    column[0].legend()

path = sys.argv[1] if sys.argv[1:] else "shapes.png"
figure.savefig(path)
print(f"Wrote {path}")
