"""Steps that bring the content of a saved file from each format to the next."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from ..data.formula.column_types import tidy_frame, types_of
from ..fit import covariance

Content = dict[str, Any]


def _from_format_1(content: Content) -> Content:
    """Add the columns' types, as far as the saved rows show them, and mend the covariance."""
    sample = content["sample"]
    frame = pd.DataFrame() if sample["frame"] is None else sample["frame"]
    for design in filter(None, (sample["design"], sample["shape_design"])):
        # Format 1 could lose a time zone, so new dates are taken as they come.
        held = [n for n in design["terms"]["columns"] if n in frame and frame[n].dtype.kind != "M"]
        design["types"] = types_of(tidy_frame(frame, held))
    if sample["stored"] is None:
        responses, labels = sample["known_identity"]
        sample["known_identity"] = {
            "responses": responses,
            "labels": [labels] * (labels is not None),
        }
    else:
        sample["known_identity"] = None
    if (fit := content["fit"]) is not None:
        reported = ("description", "n_groups")
        fit["cov_options"] = {k: v for k, v in fit["cov_kwds"].items() if k not in reported}
        if fit["cov_type"] in ("cluster", "HAC") and covariance.is_indefinite(fit["cov"]):
            fit["cov"] = covariance.without_negative_eigenvalues(fit["cov"])
            fit["remarks"] = [covariance.INDEFINITE]
    return content


STEPS: dict[int, Callable[[Content], Content]] = {1: _from_format_1}
