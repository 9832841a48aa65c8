"""Teach the stargazer package, if it is installed, to read our results."""

import html
import importlib
import importlib.util
from contextlib import suppress

import numpy as np
import pandas as pd

from .escaping import in_latex
from .results import LifetimeResultsWrapper

#: The lines that a table gains, which stay hidden unless one of its models is ours.
_FIGURES = {"llf": "Log-Likelihood", "aic": "AIC"}


class _Text(str):
    """A label that escapes itself for the format in which stargazer is writing."""

    def __format__(self, spec: str) -> str:
        label = importlib.import_module("stargazer.label").Label
        return repr(label({None: str(self), "LaTeX": in_latex(self), "html": html.escape(self)}))

    def __radd__(self, other: str) -> str:
        return f"{other}{self}"


def _extract(results: LifetimeResultsWrapper) -> dict[str, object]:
    names = [_Text(name) for name in results.model.exog_names]
    columns = np.column_stack([results.params, results.bse, results.conf_int(), results.pvalues])
    titles = [
        "cov_values",
        "cov_std_err",
        "conf_int_low_values",
        "conf_int_high_values",
        "p_values",
    ]
    table = pd.DataFrame(columns, names, titles, object)
    # stargazer would give three stars to a p-value of NaN.
    table["p_values"] = table["p_values"].where(table["p_values"].notna(), None)
    return {
        **dict.fromkeys(("resid_std_err", "f_statistic")),
        **table,
        "cov_names": names,
        "dependent_variable": _Text(results.model.endog_names),
        "nobs": results.nobs,
        "llf": results.llf,
        "aic": None if results._fit.sample.is_survey else results.aic,
        "pseudo_r2": results.prsquared,
    }


def register() -> None:
    """Give stargazer our estimates, log-likelihood and AIC."""
    if importlib.util.find_spec("stargazer") is None:
        return
    with suppress(ImportError):  # its early releases have no translators
        table = importlib.import_module("stargazer.stargazer").Stargazer
        translators = importlib.import_module("stargazer.translators")
        translators.register_class(LifetimeResultsWrapper, _extract)
        for name, title in _FIGURES.items():
            if not hasattr(table, f"show_{name}"):
                setattr(table, f"show_{name}", True)
                table._auto_stats.append((name, name, title))
