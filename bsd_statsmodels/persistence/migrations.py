"""Steps that bring the content of a saved file from each format to the next."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ..data.formula.column_types import tidy_frame, types_of
from ..fit import covariance
from .schema import FORMAT, Content

# Format 1's keys for each predictor: its columns, its matrix, its formula and that formula fitted.
_PREDICTORS_1 = {
    "scale": ("x_names", "exog", "formula", "design"),
    "shape": ("z_names", "exog_shape", "shape_formula", "shape_design"),
}


def to_current_format(content: Content, version: int) -> Content:
    """Return a file's content as this release would have written it."""
    for old in range(version, FORMAT):
        content = _STEPS[old](content)
    return content


def _from_format_1(content: Content) -> Content:
    fit, model = content["fit"], content["model"]
    return {
        "model": model,
        "base": model if type(model) is str else None,
        "sample": _sample_from_1(content["sample"]),
        "fit": None if fit is None else _fit_from_1(fit),
    }


def _sample_from_1(old: Content) -> Content:
    kept = ("pandas", "named", "sources", "frame", "shifts", "tally", "row_map")
    new: Content = {key: old[key] for key in kept} | {
        "response": old["y_name"],
        "fixed_shape": old["basis"]["fixed"],
        "dropped": 0,
        "design_hashes": None,
        "identity": None,
        "rows": old["stored"] and {**old["stored"], "designs": {}},
        "covariates": {},
        "formula_texts": {},
        "formulas": {},
    }
    if old["stored"] is None:
        responses, labels = old["known_identity"]
        new["identity"] = {"responses": responses, "labels": [] if labels is None else [labels]}
    for role, (columns, matrix, text, formula) in _PREDICTORS_1.items():
        if whitening := old["basis"][role]:
            new["covariates"][role] = {
                "columns": old[columns],
                "to_coefficients": whitening["matrix"],
                "to_coordinates": whitening["inverse"],
                "constant": whitening["one"],
            }
            if old["stored"]:
                new["rows"]["designs"][role] = old["stored"][matrix]
        if old[formula]:
            new["formula_texts"][role] = old[text]
            new["formulas"][role] = _formula_from_1(old[formula], old["frame"])
    return new


def _formula_from_1(old: Content, frame: pd.DataFrame | None) -> Content:
    """Add the columns' types, as far as the saved rows show them."""
    frame = pd.DataFrame() if frame is None else frame
    # Format 1 could lose a time zone, so new dates are taken as they come.
    held = [n for n in old["terms"]["columns"] if n in frame and frame[n].dtype.kind != "M"]
    return {
        **old,
        **old["terms"],
        "design_columns": old["names"],
        "learned": old["spec"],
        "constants": {},
        "types": types_of(tidy_frame(frame, held)),
    }


def _fit_from_1(old: Content) -> Content:
    cov, remarks = covariance.mended(old["cov"], old["cov_type"] in ("cluster", "HAC"))
    report, size = old["cov_kwds"], len(old["params"])
    return old | {
        "cov": cov,
        "remarks": remarks,
        "cov_report": report,
        "cov_options": {k: v for k, v in report.items() if k not in ("description", "n_groups")},
        "on_bound": (np.arange(size) == size - 1) & old["on_bound"],
        "first_guess": old["anchor"],
    }


def _from_format_2(content: Content) -> Content:
    fit, sample = content["fit"], content["sample"]
    added = {
        "hurdle": False,
        "group_labels": None,
        "tally": sample["tally"] | {"groups": 0},
        "rows": sample["rows"] and sample["rows"] | {"groups": None},
    }
    return content | {
        "sample": sample | added,
        "fit": None if fit is None else fit | {"constraints": None, "cautions": []},
    }


def _from_format_3(content: Content) -> Content:
    sample, components = content["sample"], dict[str, Content]()
    if "zero" in sample["covariates"]:
        components["share"] = {"kind": "hurdle" if sample["hurdle"] else "extra zeros"}
    if "cure" in sample["covariates"]:
        components["share"] = {"kind": "cure"}
    if sample["tally"]["groups"]:
        components["groups"] = {}
    added = {
        "components": components,
        "recording": {"resolution": 1.0, "rounding": "down", "stated": False},
        "tally": sample["tally"] | {"cut_off": 0.0},
        "rows": sample["rows"] and sample["rows"] | {"cutoff": None, "written": None},
    }
    return content | {"sample": sample | added}


def _from_format_4(content: Content) -> Content:
    sample = content["sample"]
    # Without the rows, these stay unknown, and what rests on them is not said.
    tally = dict.fromkeys(("latest_entry", "total_offset"), np.nan)
    identity = sample["identity"] and sample["identity"] | {"observed": None}
    if (rows := sample["rows"]) is not None:
        entry, offset = (np.zeros(1) if rows[k] is None else rows[k] for k in ("entry", "offset"))
        total = np.sum(offset * (1 if rows["weights"] is None else rows["weights"]))
        known = entry.max(), total
        tally = dict(zip(tally, map(float, known), strict=True))
        identity = None
    added = {"blank_starts": 0, "tally": sample["tally"] | tally, "identity": identity}
    added["rows"] = rows and rows | {"history": None}
    added["components"] = {
        "cure" if saved.get("kind") == "cure" else name: saved
        for name, saved in sample["components"].items()
    }
    fit = content["fit"] and content["fit"] | {"edge": None}
    return content | {"sample": sample | added, "fit": fit}


def _from_format_5(content: Content) -> Content:
    fit = content["fit"] and content["fit"] | {"clusters": None}
    sample = content["sample"]
    tally, rows = sample["tally"], sample["rows"]
    # Without the rows, a common entry shows only where it is the first step.
    earliest = float(tally["late"] == tally["units"] and tally["latest_entry"] == 1)
    if rows and rows["entry"] is not None:
        earliest = float(rows["entry"].min())
    added = {
        "tally": tally | {"earliest_entry": earliest, "rests": 0, "inner_groups": 0},
        "spell_frame": None,
        "states_scale": False,
        "row_map": sample["row_map"] and sample["row_map"] | {"owners": None},
        "formulas": {role: own | {"empty": None} for role, own in sample["formulas"].items()},
    }
    return content | {"sample": sample | added, "fit": fit}


def _from_format_6(content: Content) -> Content:
    sample, fit = content["sample"], content["fit"]
    formulas = {role: own | {"seen": None} for role, own in sample["formulas"].items()}
    # The model was accepted as it was read, and can no longer be given a keyword.
    stated = {"states_scale": True, "recording": sample["recording"] | {"stated": True}}
    sample = sample | stated | {"all_columns": True, "formulas": formulas}
    # use_t was False unless it was asked for, and is now True unless it is refused.
    added = dict.fromkeys(("runaway", "glm_figures", "allowance")) | {"use_t": True}
    return content | {"sample": sample, "fit": fit and fit | added}


_STEPS: dict[int, Callable[[Content], Content]] = {
    1: _from_format_1,
    2: _from_format_2,
    3: _from_format_3,
    4: _from_format_4,
    5: _from_format_5,
    6: _from_format_6,
}
