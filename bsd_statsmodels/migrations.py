"""Steps that bring the content of a saved file from each format to the next."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from .formula.column_types import tidy_frame, types_of

Content = dict[str, Any]


def _from_format_1(content: Content) -> Content:
    """Add the types of the formulas' columns, as far as the saved rows show them."""
    sample = content["sample"]
    frame = pd.DataFrame() if sample["frame"] is None else sample["frame"]
    for design in filter(None, (sample["design"], sample["shape_design"])):
        # Format 1 could lose a time zone, so new dates are taken as they come.
        held = [n for n in design["terms"]["columns"] if n in frame and frame[n].dtype.kind != "M"]
        design["types"] = types_of(tidy_frame(frame, held))
    return content


STEPS: dict[int, Callable[[Content], Content]] = {1: _from_format_1}
