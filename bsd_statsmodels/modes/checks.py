"""The fits that cannot be combined."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from .._utils.alerts import RefusedPairError
from .._utils.arrays import quiet
from ..distribution.law import Law
from ..fit.record import Fit
from ..likelihood.observations import Observations
from . import units
from .fit import SeriesFit
from .layout import Mode
from .series import laws_of_modes

# Past this fraction of units with two modes in one step, the fits' likelihoods no longer multiply.
_MANY_DOUBLE = 0.01


def refuse_unsuited(named: Mapping[str, Fit]) -> None:
    """Refuse fits whose lives cannot be put in series."""
    (first, recording), *_ = ((name, fit.layout.recording) for name, fit in named.items())
    for name, fit in named.items():
        fit.require_maximum(f"The mode {name!r}")
        fit.sample.require("combine_modes")
        if fit.layout.recording != recording:
            raise ValueError(
                f"The modes were recorded differently: {first!r} in {recording.description}, and "
                f"{name!r} in {fit.layout.recording.description}. Fit them with the same "
                "resolution= and rounding=."
            )


def check_together(fit: SeriesFit) -> None:
    """Refuse modes whose fits are not independent."""
    for mode in fit.modes:
        if mode.copies and mode.fit.sample.tally.groups:
            raise RefusedPairError(
                f"{list(mode.names)} are one fit with groups=, and like parts of one group would "
                "not be independent. Put the group in the formula."
            )
    for one, other in combinations(fit.modes, 2):
        if _share_groups(one, other):
            raise RefusedPairError(
                f"{one.name!r} and {other.name!r} have the same groups=, and a group's effects on "
                "two modes would not be independent. Put the group in the formulas, or keep "
                "groups= for one mode."
            )
        if count := units.shared_failures(one, other):
            raise ValueError(
                f"{one.name!r} and {other.name!r} claim the same failures, {count:,.10g} of them, "
                "so their errors are not independent. Give each failure to one mode with event=."
            )
    of_parts = any(mode.copies for mode in fit.modes)
    if of_parts or fit.sample.stored is None or len(fit.modes) == 1:
        return
    if (fraction := _double_failures(fit.law(), fit.sample.rows)) > _MANY_DOUBLE:
        raise ValueError(
            f"About {fraction:.1%} of the units would fail by two modes in one step or interval, "
            "while the records name one. Each mode's fit then misses some of its failures. Record "
            "the lives more finely, or fit those modes together as one."
        )
    if fit.is_robust:
        raise RefusedPairError(
            "combine_modes is not available with robust errors for fits of the same units, whose "
            "estimates then need not be independent. Fit each mode without cov_type."
        )


def _share_groups(one: Mode, other: Mode) -> bool:
    samples = one.fit.sample, other.fit.sample
    if not all(sample.tally.groups for sample in samples):
        return False
    names = [getattr(sample.group_labels, "name", None) for sample in samples]
    if names[0] is not None and names[0] == names[1]:
        return True
    try:
        codes = np.array([units.aligned(one, mode).groups for mode in (one, other)])
    except units.OtherUnits:
        return False
    return all(len(np.unique(own)) == np.unique(codes, axis=1).shape[1] for own in codes)


def _double_failures(law: Law, rows: Observations) -> float:
    """Return the fraction of units in whose step or interval of failure two modes would strike."""
    failed = np.flatnonzero(~rows.running)
    least, width = rows.least[failed], rows.end[failed] - rows.least[failed]
    none, (one, more) = np.ones(failed.size), np.zeros((2, failed.size))
    for mode in laws_of_modes(law[failed].from_age(least)):
        strikes = np.exp(mode.log_between(least, width))
        more, one = more + one * strikes, one * (1 - strikes) + none * strikes
        none = none * (1 - strikes)
    with quiet():
        return float(rows.counts[failed] @ np.nan_to_num(more / (one + more)) / rows.counts.sum())
