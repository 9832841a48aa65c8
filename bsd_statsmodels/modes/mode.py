"""One mode among several: its fit, its place, and its columns in rows that serve them all."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..distribution.model import Model
from ..fit.record import Fit
from ..likelihood.designs import Dense, Design
from ..likelihood.layout import Layout
from ..likelihood.observations import Observations
from .series import in_series

#: Rows have one offset and one group, so those of a mode travel as designs with these roles.
OFFSET, GROUP = "offset", "group"


@dataclass(frozen=True, eq=False)
class Mode:
    """A named fit, with its place among all the modes' parameters."""

    name: str
    fit: Fit
    part: slice
    #: The other names under which the same fit was given: like parts, which share its parameters.
    copies: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return self.name, *self.copies

    @property
    def layout(self) -> Layout:
        return self.fit.layout

    def role(self, own: str) -> str:
        """Return the role that one of its own has among those of all the modes."""
        return f"{own} of {self.name}"

    def designs(self, rows: Observations) -> dict[str, Design]:
        """Return all that is particular to this mode in its own rows."""
        offset = np.zeros(len(rows)) if rows.offset is None else rows.offset
        own = {**rows.designs, OFFSET: Dense(offset[:, None])}
        if rows.groups is not None:
            own[GROUP] = Dense(rows.groups[:, None].astype(float))
        return {self.role(role): design for role, design in own.items()}

    def rows(self, shared: Observations) -> Observations:
        """Return shared rows with the columns that :meth:`designs` gave them in their places."""
        designs = {p.role: shared.design(self.role(p.role)) for p in self.layout.designed}
        offset, groups = shared.design(self.role(OFFSET)).toarray()[:, 0], None
        if self.role(GROUP) in shared.designs:
            groups = shared.design(self.role(GROUP)).toarray()[:, 0].astype(np.intp)
        return replace(shared, designs=designs, offset=offset, groups=groups)


def shared_rows(modes: Sequence[Mode], each: Sequence[Observations]) -> Observations:
    """Return the first mode's rows, with the columns of every mode."""
    pairs = zip(modes, each, strict=True)
    designs = {role: design for mode, rows in pairs for role, design in mode.designs(rows).items()}
    return replace(each[0], designs=designs, offset=None, groups=None, written=None)


def of_all_parts(modes: Sequence[Mode], models: Iterable[Model]) -> Model:
    """Return the model of the first failure, given one for each mode."""
    return in_series([own for mode, own in zip(modes, models, strict=True) for _ in mode.names])
