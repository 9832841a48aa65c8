"""The two case studies of Vilca et al., with their figures beside ours.

    python examples/case_studies.py FOLDER

FOLDER holds biaxial.csv (column cycles) and concrete.csv (columns ratio, cycles).
docs/paper.md explains each difference.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import bsd_statsmodels as bsm

SOURCES = """\
This needs a folder with two published data sets, which are not distributed here:
  biaxial.csv   Brown and Miller (1978), through Rieck and Nedelman (1991). It is Biaxial in the
                R package ssym; name its column Life "cycles".
  concrete.csv  Castillo and Hadi (1995). It is concrete in the R package SMRD.data; keep "ratio",
                and add "cycles" = kilocycles x 1000.
Then run: python examples/case_studies.py FOLDER"""

PAPER_CRITERIA = pd.DataFrame.from_dict(
    {
        "DiscreteBS": (714.8548, 718.5121, "the paper stops short of the maximum"),
        "DiscreteWeibull": (726.1691, 729.8264, ""),
        "DiscreteGamma": (726.1692, 729.8265, "the paper's is not the maximum"),
        "DiscreteLogNormal": (718.8391, 724.3250, "the paper counts 3 parameters"),
        "DiscreteLogT": (719.7321, 725.2181, "the paper has df = 20; ours is on the bound 100"),
        "DiscreteLogPE": (715.8479, 721.3338, "power is on the bound 4"),
    },
    orient="index",
    columns=["paper AIC", "paper BIC", "why they differ"],
)


def show(title, table):
    print(f"\n{title}\n{table.to_string(float_format='{:.4f}'.format)}")


def metal(data):
    # The paper's mean and standard deviation match the data only with this transposition.
    table = bsm.compare_families("cycles ~ 1", data.replace({"cycles": {1563: 1536}}))
    res = table.results["DiscreteBS"]
    beta = np.exp(res.params["Intercept"])
    estimates = {
        "paper": [1.0840, 595.1987],
        "paper se": [0.1130, 81.6782],
        "ours": [res.params["alpha"], beta],
        "our se": [res.bse["alpha"], beta * res.bse["Intercept"]],
    }
    show("Case study 1: metal specimens", pd.DataFrame(estimates, ["alpha", "beta"]))
    ours = table[["aic", "bic"]].set_axis(["our AIC", "our BIC"], axis=1)
    show("Information criteria", ours.join(PAPER_CRITERIA))


def concrete(data):
    table = pd.DataFrame(
        {"paper": [27.4913, -23.9647, 0.4966], "paper se": [3.2530, 3.5146, 0.0641]},
        ["Intercept", "ratio", "alpha"],
    )
    for least in (0.9, 0.825):
        res = bsm.discrete_bs("cycles ~ ratio", data, subset=data.ratio >= least).fit()
        table[f"ours, n = {res.nobs}"], table[f"se, n = {res.nobs}"] = res.params, res.bse
    show("Case study 2: concrete specimens (the paper says n = 45, and used 30)", table)


def all_concrete(data):
    """Fit every specimen. Over the whole range of stresses, the curve bends toward a limit."""
    limit = {"fatigue_limit": "ratio"}
    fits = {
        "the paper's line in the ratio": bsm.discrete_bs("cycles ~ ratio", data).fit(),
        "a line in its log": bsm.discrete_bs("cycles ~ np.log(ratio)", data).fit(),
        "a fixed limit": bsm.discrete_bs("cycles ~ 1", data, **limit).fit(),
        "a random limit": bsm.discrete_bs("cycles ~ 1", data, random_limit=True, **limit).fit(),
    }
    table = bsm.compare(fits)
    show(f"All {len(data)} concrete specimens", table[["llf", "n_params", "delta_aic"]])
    best = fits[table.index[0]]
    estimates = best.profile_conf_int().set_axis(["lower", "upper"], axis=1)
    estimates.insert(0, "estimate", best.params)
    show(f"Estimates with {table.index[0]}, and their 95% profile limits", estimates)


if __name__ == "__main__":
    files = [Path(*sys.argv[1:2]) / name for name in ("biaxial.csv", "concrete.csv")]
    if all(file.is_file() for file in files):
        metal(pd.read_csv(files[0]))
        specimens = pd.read_csv(files[1])
        concrete(specimens)
        all_concrete(specimens)
    else:
        print(SOURCES)
