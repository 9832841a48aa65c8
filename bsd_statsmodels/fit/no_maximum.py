"""Why a likelihood has no maximum, in the terms of the data, and what to do about it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._utils.arrays import Flags, Floats
from ..data.keywords import DESIGN_KEYWORDS
from ..data.sample import Sample
from ..likelihood.observations import Observations
from ..likelihood.predictor import Predictor

# A predictor runs away in some rows only if its root mean square move is this many means.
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
    if layout.groups is not None and _blames_groups(sample, undetermined, travel):
        return Cause(
            "group_sd cannot be told from the scatter within groups, or dwarfs it. That happens "
            "if the groups have one unit each, if each one's responses are all alike, or if each "
            "is all zero or all censored. Leave out groups=, or use larger groups."
        )
    if undetermined[layout.shape.part].any():
        return _shape_cause(sample, undetermined, travel)
    if layout.share is not None and undetermined[layout.share.part].any():
        return _share_cause(sample, layout.share, undetermined, travel, drift)
    if undetermined[layout.scale.part].any():
        return _coefficient_cause(sample, undetermined, drift)
    name = layout.family.shape_names[-1]
    return Cause(f"the data do not identify {name}. Fix it with {name}=, or use another family.")


def _blames_groups(sample: Sample, undetermined: Flags, travel: Floats) -> bool:
    shape = sample.layout.shape
    narrows = sample.layout.family.widens * shape.mean(travel) < 0
    return bool(undetermined[-1] or (narrows and undetermined[shape.part].any()))


def _listed(sample: Sample, chosen: Flags) -> str:
    names = [repr(name) for name, flag in zip(sample.layout.labels, chosen, strict=True) if flag]
    return ", ".join(names[:8]) + (", ..." if len(names) > 8 else "")


def _shape_cause(sample: Sample, undetermined: Flags, travel: Floats) -> Cause:
    layout, tally = sample.layout, sample.tally
    family, shape = layout.family, layout.shape.name
    wide, narrow = ("infinity", "0")[:: family.widens]
    remedy = f"another family, such as {family.alternatives}"
    mean_move = layout.shape.mean(travel)
    if len(layout.shape.columns) > 1 and _is_uneven(layout.shape, travel):
        return Cause(
            f"{_listed(sample, undetermined)} diverge, as {shape} runs to 0 or infinity in some "
            f"rows. Merge levels of the shape's covariates, use one {shape}, or use {remedy}."
        )
    widens, growth = family.widens * mean_move >= _WIDENING, layout.scale.mean(travel)
    if not widens and not ((tally.delayed or layout.hurdle) and growth < _COLLAPSING):
        return Cause(
            f"{shape} runs to {narrow} or is not identified. The responses take one value or two "
            "adjacent ones, or the covariates and censoring leave no scatter to measure. Use more "
            "data, a finer unit or fewer terms; for two values, use a binary model such as Logit.",
            spoils_all=True,
        )
    if growth > 0 and tally.running and not layout.hurdle:
        cure = "" if layout.share else f", or, if some units never fail, {_keyword(sample, 'cure')}"
        return Cause(
            f"{shape} runs to {wide} and the scale to infinity together, as happens under heavy "
            f"right censoring. Use {remedy}{cure}."
        )
    why = "the data are mostly zeros or small values, with a long tail"
    if layout.hurdle:
        why = "the values past the hurdle fit best as the far tail of the family"
    elif tally.delayed:
        why = "delayed entry hides the body of the distribution, or the data are mostly zeros"
    elif growth > 0:
        why = "the responses are known only within wide intervals"
    motion = f"{shape} runs to {wide} and the scale" if widens else "the scale runs"
    if layout.share is None and tally.delayed < tally.units:
        remedy += f", or a zero-inflated model, with {_keyword(sample, 'zero')} or hurdle=True"
    return Cause(
        f"{motion} to {'infinity' if growth > 0 else 0}, as happens when {why}. Use {remedy}."
    )


def _keyword(sample: Sample, role: str) -> str:
    """Return how this caller would ask for one share in all rows."""
    formula, matrix, _ = DESIGN_KEYWORDS[role]
    return f"{formula}='~ 1'" if sample.formulas else f"{matrix}=1"


def _moving_rows(rows: Observations, predictor: Predictor, drift: Floats) -> Flags:
    """Return the rows whose linear predictor runs away."""
    coefficients = predictor.whitening.to_coefficients @ drift[predictor.part]
    motion = np.abs(rows.design(predictor.role).times(coefficients))
    return np.broadcast_to(motion > _MOVING * motion.max(), len(rows))


def _share_cause(
    sample: Sample, share: Predictor, undetermined: Flags, travel: Floats, drift: Floats
) -> Cause:
    is_cure, names = share.role == "cure", _listed(sample, undetermined)
    atom = "still running" if is_cure else "zero"
    if len(share.columns) == 1 and undetermined[sample.layout.scale.part].any():
        return Cause(
            f"the data cannot tell the share from the scale, so {names} are not determined. Leave "
            "the share out, or merge levels whose rows are all zero or all censored."
        )
    finding = f"its terms set apart some rows that are all {atom}, or of which none is"
    if (rows := sample.stored) is not None:
        moving = _moving_rows(rows, share, drift)
        atoms = (rows.top == np.inf if is_cure else rows.least == 0)[moving & (rows.counts > 0)]
        if not moving.all() and (where := _levels_within(sample, share.role, moving)):
            finding = f"it runs to 0 or 1 in {where}"
            if atoms.all() or not atoms.any():
                finding = f"{'all' if atoms.all() else 'none'} of {where} are {atom}"
    if len(share.columns) == 1:
        end = int(share.mean(travel) > 0)
        return Cause(
            f"the share runs to {end} in every row. Leave it out, or lift its constraints."
        )
    return Cause(
        f"there is separation in the share, as {finding}. So {names} run to infinity. Merge "
        f"levels, or simplify the share, at most to {_keyword(sample, share.role)}."
    )


def _is_uneven(predictor: Predictor, travel: Floats) -> bool:
    return bool(np.linalg.norm(travel[predictor.part]) > _UNEVEN * abs(predictor.mean(travel)))


def _coefficient_cause(sample: Sample, undetermined: Flags, drift: Floats) -> Cause:
    scale = sample.layout.scale
    state, where = "all zero or all censored", "the rows that they govern"
    if (rows := sample.stored) is not None:
        moving = _moving_rows(rows, scale, drift)
        counted = moving & (rows.counts > 0)
        if not moving.all() and counted.any():
            where = _levels_within(sample, scale.role, moving) or where
        if counted.any() and np.all(rows.lower[counted] == 0):
            state = "all zero" if np.all(rows.top[counted] == 0) else "all bounded only above"
        elif counted.any() and np.all(rows.top[counted] == np.inf):
            state = "all censored"
        elif sample.layout.hurdle and counted.any():
            state = "all 0 or 1, or fit best as the far tail of the family"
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
