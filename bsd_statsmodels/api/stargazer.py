"""Teach the stargazer package, if it is installed, to read our results."""

import importlib
import importlib.util
from contextlib import suppress

import pandas as pd

from .results import LifetimeResultsWrapper


def register() -> None:
    """Keep stars off parameters without a p-value, to which stargazer would give three."""
    if importlib.util.find_spec("stargazer") is None:
        return
    with suppress(ImportError):  # its early releases have no translators
        importlib.import_module("stargazer.stargazer")
        theirs = importlib.import_module("stargazer.translators.statsmodels")

        def extract(results: LifetimeResultsWrapper) -> dict[str, object]:
            pvalues = pd.Series(results.pvalues, dtype=object)
            stars_from = {"p_values": pvalues.where(pvalues.notna(), None)}
            return {**theirs.extract_model_data(results), **stars_from}

        theirs.register_class(LifetimeResultsWrapper, extract)
