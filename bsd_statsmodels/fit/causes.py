"""Why a likelihood has no maximum, in the terms of the data, and what to do about it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._utils.arrays import Flags, Floats
from ..data.sample import Sample

# A shape runs away in some rows only if its root mean square move exceeds its mean by this factor.
_UNEVEN = 1.05
# A log shape that has moved this far is widening, and a log scale that has moved this far is
# collapsing.
_WIDENING, _COLLAPSING = 1, -3
# A row moves with a diverging coefficient if it has this share of the largest move.
_MOVING = 1e-3


class Cause(NamedTuple):
    """The cause with its remedy, and whether it makes every standard error meaningless."""

    text: str
    spoils_all: bool = False


def explain(sample: Sample, undetermined: Flags, travel: Floats, drift: Floats) -> Cause:
    """Explain a search that moved by ``travel``, of which ``drift`` was in flat directions."""
    layout = sample.layout
    if undetermined[layout.shape.part].any():
        return _shape_cause(sample, undetermined, travel)
    if undetermined[layout.scale.part].any():
        return _coefficient_cause(sample, undetermined, drift)
    name = layout.family.shape_names[-1]
    return Cause(f"the data do not identify {name}. Fix it with {name}=, or use another family.")


def _listed(sample: Sample, chosen: Flags) -> str:
    names = [repr(name) for name, flag in zip(sample.layout.labels, chosen, strict=True) if flag]
    return ", ".join(names[:8]) + (", ..." if len(names) > 8 else "")


def _shape_cause(sample: Sample, undetermined: Flags, travel: Floats) -> Cause:
    layout, tally = sample.layout, sample.tally
    family, shape = layout.family, layout.shape.name
    wide, narrow = ("infinity", "0")[:: family.widens]
    remedy = f"another family, such as {family.alternatives}"
    mean_move = layout.shape.mean(travel)
    uneven = np.linalg.norm(travel[layout.shape.part]) > _UNEVEN * abs(mean_move)
    if len(layout.shape.columns) > 1 and uneven:
        return Cause(
            f"{_listed(sample, undetermined)} diverge, as {shape} runs to 0 or infinity in some "
            f"rows. Merge levels of the shape's covariates, use one {shape}, or use {remedy}."
        )
    widens, growth = family.widens * mean_move >= _WIDENING, layout.scale.mean(travel)
    if not widens and not (tally.late and growth < _COLLAPSING):
        return Cause(
            f"{shape} runs to {narrow} or is not identified. The responses take one value or two "
            "adjacent ones, or the covariates and censoring leave no scatter to measure. Use more "
            "data, a finer unit or fewer terms; for two values, use a binary model such as Logit.",
            spoils_all=True,
        )
    if growth > 0 and tally.running:
        return Cause(
            f"{shape} runs to {wide} and the scale to infinity together, as happens under heavy "
            f"right censoring. Use {remedy}."
        )
    why = "the data are mostly zeros or small values, with a long tail"
    if tally.late:
        why = "delayed entry hides the body of the distribution, or the data are mostly zeros"
    elif growth > 0:
        why = "the responses are known only within wide intervals"
    motion = f"{shape} runs to {wide} and the scale" if widens else "the scale runs"
    return Cause(
        f"{motion} to {'infinity' if growth > 0 else 0}, as happens when {why}. Use {remedy}, or "
        "a zero-inflated count model."
    )


def _coefficient_cause(sample: Sample, undetermined: Flags, drift: Floats) -> Cause:
    scale = sample.layout.scale
    state, where = "all zero or all censored", "the rows that they govern"
    if (rows := sample.stored) is not None:
        coefficients = scale.whitening.to_coefficients @ drift[scale.part]
        motion = np.abs(rows.design(scale.role).times(coefficients))
        moving = np.broadcast_to(motion > _MOVING * motion.max(), len(rows))
        counted = moving & (rows.counts > 0)
        if not moving.all() and counted.any():
            where = _levels_within(sample, scale.role, moving) or where
        if counted.any() and np.all(rows.lower[counted] == 0):
            state = "all zero" if np.all(rows.top[counted] == 0) else "all bounded only above"
        elif counted.any() and np.all(rows.top[counted] == np.inf):
            state = "all censored"
        elif rows.entry is not None and np.any(rows.entry[counted]):
            state = "all at their entry, or seen only far into the tail"
    return Cause(
        f"the coefficients of {_listed(sample, undetermined)} run to infinity, because {where} "
        f"are {state}. Merge that level with another, drop the term, or use another family."
    )


def _levels_within(sample: Sample, role: str, moving: Flags) -> str:
    """Name the factor levels all of whose rows are among the ``moving`` ones."""
    if sample.frame is None or role not in sample.formulas:
        return ""
    found = []
    for name in filter(sample.frame.__contains__, sample.formulas[role].terms.columns):
        codes, levels = pd.factorize(sample.frame[name].to_numpy(), use_na_sentinel=False)
        if len(levels) <= len(moving) / 2:
            whole = np.bincount(codes, ~moving) == 0
            found += [f"{name} = {level!r}" for level in levels[whole].tolist()]
    return "the rows with " + " or ".join(found[:5]) if found else ""
