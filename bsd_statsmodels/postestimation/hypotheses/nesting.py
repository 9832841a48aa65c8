"""Whether one model is a special case of another, and the law of their likelihood ratio."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._utils.alerts import warn
from ..._utils.arrays import Floats, Integers
from ...data.identity import hashed_roles
from ...fit.record import Fit
from ...likelihood.component import Component, Findings
from ...likelihood.constraints import Constraints
from ...likelihood.layout import Layout

# A column lies in a span if what is left of it is this small, relative to its length.
_LEFT_OVER = 1e-7
# Lengths below this are rounding error: of a difference of offsets, or of a singular value.
_NOISE = 1e-10
# A likelihood ratio statistic below this is that of an estimate on its bound.
_NO_GAIN = 1e-8


@dataclass
class ColumnSpace:
    """The values that one linear predictor can take: ``offset + design @ anything``."""

    design: Floats
    offset: Floats | float = 0.0

    @cached_property
    def axes(self) -> Floats:
        """Orthonormal columns with the design's span."""
        lengths = np.linalg.norm(self.design, axis=0)
        scaled = self.design[:, lengths > 0] / lengths[lengths > 0]
        axes, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
        return axes[:, sizes > _NOISE]

    @property
    def rank(self) -> int:
        """The number of parameters that matter."""
        return int(self.axes.shape[1])

    def contains(self, other: ColumnSpace) -> bool:
        """Return whether this predictor can take every value that the other can."""
        shift = np.broadcast_to(other.offset - self.offset, len(self.design))
        wanted = np.column_stack([other.design, shift])
        rest = wanted - self.axes @ (self.axes.T @ wanted)
        allowed = _LEFT_OVER * np.linalg.norm(wanted, axis=0) + _NOISE
        return bool(np.all(np.linalg.norm(rest, axis=0) <= allowed))


@dataclass
class Structure:
    """A model's family and linear predictors."""

    family: Hashable
    #: The value at which a second shape is fixed, if it is.
    fixed: float | None
    #: The response, or ``None`` if the rows are gone. There are then no parts either.
    endog: Floats | None
    #: Each predictor, by its role.
    parts: dict[str, ColumnSpace]
    design_hashes: Callable[[], list[list[int]] | None] = lambda: None
    #: The layout of one of our own models.
    layout: Layout | None = None
    #: Each row's group at each level, as far as that is known.
    groups: Sequence[Integers] = ()
    #: Whether it has any, which is known without the rows too.
    is_grouped: bool = False
    #: The column that a component leaves in the scale's design as it vanishes, by its name.
    left: dict[str, Floats] = field(default_factory=dict)
    #: The number of spells that it takes for rests.
    rests: int = 0
    #: The design of each regression, as it was before any constraints.
    designs: dict[str, Floats] = field(default_factory=dict)

    @property
    def constraints(self) -> Constraints | None:
        """Its constraints, if it has any."""
        return None if self.layout is None else self.layout.constraints

    @property
    def components(self) -> tuple[Component, ...]:
        """What it adds to its family."""
        return () if self.layout is None else self.layout.components


def structure_of(fit: Fit) -> Structure:
    """Return the structure of one of our own fits."""
    sample, layout, fixed = fit.sample, fit.layout, fit.layout.base.fixed
    if layout.second and layout.fixed[layout.second.part].all():
        (fixed,) = fit.params[layout.second.part]
    family = layout.family.special_case_of or (layout.family.name, fixed)
    grouped = sample.tally.groups > 0
    if (rows := sample.stored) is None:
        return Structure(
            *family, None, {}, sample.design_hashes, layout, (), grouped, rests=sample.tally.rests
        )
    rows = rows.conditions
    parts, designs, linear = {}, {}, layout.linear_predictors(fit.params, rows)
    for each, values in zip(layout.read_as_given, layout.read_inputs(rows), strict=True):
        parts[each.role] = ColumnSpace(np.empty((len(rows), 0)), values)
    for predictor, values in zip(layout.predictors, linear, strict=False):
        design = designs[predictor.role] = rows.design(predictor.role).toarray()
        if layout.constraints is not None:
            moves = layout.free_axes()[predictor.part]
            moves = moves[:, np.linalg.norm(moves, axis=0) > _NOISE]
            part = ColumnSpace(design @ predictor.whitening.to_coefficients @ moves, values)
        else:
            shifted = predictor is layout.scale and rows.offset is not None
            part = ColumnSpace(design, values if shifted else 0.0)
        if predictor is not layout.second:
            parts[predictor.role] = part
    columns = {c.name: c.leaves(rows) for c in layout.components if isinstance(c, Findings)}
    left = {name: column for name, column in columns.items() if column is not None}
    return Structure(
        *family,
        rows.lower,
        parts,
        sample.design_hashes,
        layout,
        [] if rows.groups is None else [rows.groups, sample.in_memory.pieces],
        grouped,
        left,
        sample.tally.rests,
        designs,
    )


def _has_groups_of(small: Structure, large: Structure) -> bool:
    """Return whether each level of the smaller divides the rows as one of the larger's does."""
    ours, theirs = ([pd.factorize(codes)[0] for codes in each.groups] for each in (small, large))
    return not theirs or all(any(np.array_equal(a, b) for b in theirs) for a in ours)


def added_components(small: Structure, large: Structure) -> list[Component]:
    """Return the components that only the larger model has."""
    return [component for component in large.components if component not in small.components]


def _left(small: Structure, large: Structure) -> list[Floats]:
    """Return the columns that the larger model's own components leave as they vanish."""
    return [large.left[c.name] for c in added_components(small, large) if c.name in large.left]


def drops_what_is_left(small: Structure, large: Structure) -> bool:
    """Return whether the smaller model lacks such a column, without which they have no meaning."""
    scale = small.parts.get("scale")
    return scale is not None and not all(
        ColumnSpace(scale.design).contains(ColumnSpace(column[:, None]))
        for column in _left(small, large)
    )


def _fault_of_components(small: Structure, large: Structure) -> str | None:
    if lacking := added_components(large, small):
        return f"the smaller has {lacking[0].noun} that the larger lacks"
    if not _has_groups_of(small, large):
        return "the smaller has groups that the larger lacks"
    if small.layout is None or large.layout is None:
        return None
    shifted = "scale" not in small.parts or np.ptp(small.parts["scale"].offset) > _NOISE
    uniform = not shifted and all(p.only_value is not None for p in small.layout.regressions)
    added = [each for each in added_components(small, large) if isinstance(each, Findings)]
    faults = (component.why_not_added(small.layout, large.layout, uniform) for component in added)
    return next(filter(None, faults), None)


def _keeps_constraints(small: Structure, large: Structure) -> bool:
    """Return whether the models have the same parameters, and the smaller more constraints."""
    if small.layout is None or large.layout is None or small.layout.labels != large.layout.labels:
        return False
    ours, theirs = small.constraints, large.constraints
    return ours is not None and theirs is not None and ours.implies(theirs)


def _constrains_each_part_alone(small: Structure, large: Structure) -> bool:
    """Return whether the larger model's constraints show in its parts, as the smaller has them."""
    if large.layout is None or large.constraints is None or small.layout is None:
        return True
    matrix = large.constraints.matrix
    touched = sum(matrix[:, p.part].any(axis=1).astype(int) for p in large.layout.predictors)
    return bool(np.all(touched == 1)) and small.layout.family.name == large.layout.family.name


def fault(small: Structure, large: Structure) -> str | None:
    """Return why the first model is not a special case of the second, as far as can be seen."""
    if small.family != large.family or large.fixed not in (None, small.fixed):
        return "they are of different families or links, or fix different shapes"
    if small.layout and large.layout and small.layout.recording != large.layout.recording:
        return "they round the response in different ways"
    if small.layout and large.layout and small.layout.acts_on != large.layout.acts_on:
        return "one has its formula on the scale and the other on the mean"
    if small.rests != large.rests:
        return "they take different spells for rests; lr_test_terms keeps those as they are"
    if found := _fault_of_components(small, large):
        return found
    if not (_constrains_each_part_alone(small, large) or _keeps_constraints(small, large)):
        return "the larger has constraints that the smaller is not seen to keep"
    if small.endog is None or large.endog is None:
        return None
    if not np.array_equal(small.endog, large.endog):
        return "their rows are in different orders"
    for name, part in small.parts.items():
        theirs = large.parts[name]
        if name == "scale":
            theirs = ColumnSpace(
                np.column_stack([theirs.design, *_left(small, large)]), theirs.offset
            )
        if not theirs.contains(part):
            terms = "terms or an offset" if name == "scale" else f"{name} terms"
            limited = "" if large.constraints is None else ", or breaks its constraints"
            return f"the smaller has {terms} that the larger lacks{limited}"
    return None


def is_verified(small: Structure, large: Structure) -> bool:
    """Return whether :func:`fault` saw the rows, or else the larger has the smaller's columns."""
    if small.endog is not None and large.endog is not None:
        return True
    ours, theirs = small.design_hashes(), large.design_hashes()
    if ours is None or theirs is None or small.is_grouped:
        return False
    if large.constraints is not None and not _keeps_constraints(small, large):
        return False
    return all(set(some) <= set(more) for some, more in zip(ours, theirs, strict=False))


def hypothesis(small: Structure, large: Structure) -> Floats | None:
    """Return the combinations of the larger's params that the smaller holds still.

    It is ``None`` if the two differ in more than their coefficients.
    """
    layout, lines = large.layout, []
    if layout is None or added_components(small, large) or small.fixed != large.fixed:
        return None
    if small.layout and small.layout.labels == layout.labels and small.constraints:
        return small.constraints.matrix
    if small.endog is None or large.endog is None:
        roles = hashed_roles([predictor.role for predictor in layout.designed])
        some, more = (
            dict(zip(roles, (each.design_hashes() or [])[1:], strict=True))
            for each in (small, large)
        )
        places = [[more[p.role].index(h) for h in some[p.role]] for p in layout.regressions]
        spans = [
            np.eye(len(p.columns))[:, own]
            for p, own in zip(layout.regressions, places, strict=True)
        ]
    else:
        spans = [
            _within(small.parts.get(p.role), large.designs[p.role]) for p in layout.regressions
        ]
    for predictor, span in zip(layout.regressions, spans, strict=False):
        lines.append(
            np.linalg.qr(span, "complete")[0].T[span.shape[1] :]
            @ np.eye(layout.size)[predictor.part]
        )
    return np.vstack(lines)


def _within(part: ColumnSpace | None, design: Floats) -> Floats:
    """Return the coefficients with which a design gives the columns of a smaller model."""
    lengths = np.linalg.norm(design, axis=0)
    wanted = design[:, :0] if part is None else part.axes
    return np.asarray(np.linalg.lstsq(design / lengths, wanted, rcond=None)[0] / lengths[:, None])


def ratio_pvalue(statistic: float, df: int, small: Structure, large: Structure) -> float:
    """Return the chi-square's tail, or a mixture's where the smaller model is on a bound."""
    plain = float(stats.chi2.sf(statistic, df))
    added = [each for each in added_components(small, large) if isinstance(each, Findings)]
    boundaries = [b for each in added if large.layout and (b := each.boundary(large.layout))]
    if not boundaries:
        return plain
    doubts = [boundary.doubt for boundary in boundaries]
    names = [boundary.name for boundary in boundaries]
    doubts += [
        f"Without {each.rests_on}, {each.name} has no meaning, so the statistic follows no "
        "chi-square or mixture. Test one step at a time."
        for each in boundaries
        if each.rests_on in names
    ]
    if drops_what_is_left(small, large):
        doubts.append(
            f"The smaller model lacks the term that {names[0]} bends, so the statistic follows no "
            "chi-square or mixture. Give it that term, such as np.log(stress)."
        )
    if doubt := next(filter(None, doubts), None):
        warn(
            f"{doubt} The p-value for {' and '.join(names)} is from chi-square({df}), and is only "
            "a rough guide.",
            ValueWarning,
        )
        return plain
    if len(boundaries) > 1:
        warn(
            f"Both {' and '.join(names)} are on their bounds in "
            "the smaller model. This p-value allows for one of them, so it is too large. Test one "
            "at a time.",
            ValueWarning,
        )
    # Half the time the estimate is on the bound, and adds nothing (Self and Liang, 1987).
    if df == 1:
        return plain / 2 if statistic > _NO_GAIN else 1.0
    return (plain + float(stats.chi2.sf(statistic, df - 1))) / 2
