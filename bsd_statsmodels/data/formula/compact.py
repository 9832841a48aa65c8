"""Build a formula's design without its dummy columns, where those would be many."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._utils.arrays import Floats, Integers, quiet, spans
from ..._utils.limits import MAX_COLUMNS
from ...likelihood.designs import Dense, Design
from ...likelihood.factored import Factored, Levels
from ...likelihood.whitening import Whitening, triangular_factor
from .engine import engine_named
from .evaluation import Factor
from .fitted import FittedFormula, cut

# Below this many numbers in a design, a dense one is the faster.
_SMALL = 200_000
# The engine copies what it builds several times, so it gets this many rows at once.
_ENGINE_ROWS = 2**16
# The design is checked against the formula's engine on this many rows, to this relative error.
_CHECKED_ROWS, _ROUNDING = 50, 1e-13


def build_design(formula: FittedFormula, factors: Mapping[str, Factor], rows: int) -> Design:
    """Return the design for the factors' values in complete rows."""
    if rows * len(formula.names) < _SMALL:
        return Dense(formula.matrix(factors, rows) if rows else np.empty((0, len(formula.names))))
    if (design := _without_engine(formula, factors, rows)) is not None:
        some = np.linspace(0, rows - 1, _CHECKED_ROWS).astype(np.intp)
        theirs = formula.matrix(cut(factors, some), some.size)
        if np.allclose(design.take(some).toarray(), theirs, _ROUNDING, 0):
            return design
    matrix = np.empty((rows, len(formula.names)), order="F")
    for part in spans(rows, _ENGINE_ROWS):
        matrix[part] = formula.matrix(
            cut(factors, np.arange(part.start, part.stop)), part.stop - part.start
        )
    return Dense(matrix)


def _without_engine(
    formula: FittedFormula, factors: Mapping[str, Factor], rows: int
) -> Design | None:
    """Return ``None`` unless each term is levels times numbers."""
    everything, numbers, terms, tables = list(formula.spec.column_names), [], [], []
    places: list[int] = []
    place_of = {name: place for place, name in enumerate(formula.names)}
    engine = engine_named(formula.terms.engine)
    codes_of = engine.codes_of_terms(formula.spec)
    for term_name, part, _, _ in engine.terms(formula.spec):
        used = [factors[code] for code in codes_of.get(term_name, ()) if code in factors]
        kept = {i: place_of[name] for i, name in enumerate(everything[part]) if name in place_of}
        values = _product([factor for factor in used if not factor.categorical], rows)
        coded = [factor for factor in used if factor.categorical]
        if values is None or len(values) != (1 if coded else part.stop - part.start):
            return None
        if not coded:
            numbers += [values[i] for i in kept]
            places += kept.values()
        elif kept:
            levels, first = _joint_levels(coded)
            if len(first) > MAX_COLUMNS:
                return None
            terms.append(Levels(levels, len(first), None if len(coded) == len(used) else values[0]))
            tables.append(_rows_of_levels(formula, factors, first, list(kept.values())))
    lines = np.array(numbers).reshape(-1, rows)
    if not terms:
        return Dense(lines.T)
    conditioner = _conditioner(lines)
    sound = all(term.values is None or np.isfinite(term.values).all() for term in terms)
    if conditioner is None or not sound:  # the dense design's checks name the fault
        return None
    mapping = np.vstack([np.eye(len(place_of))[places], *tables])
    design = Factored(lines, tuple(terms), mapping, conditioner)
    return design if 2 * design.stored_width <= len(formula.names) else Dense(design.toarray())


def _product(numeric: list[Factor], rows: int) -> Floats | None:
    """Return the product of some numeric factors, a column a line, if at most one has several."""
    columns = [factor.values.to_numpy(dtype=float).reshape(rows, -1).T for factor in numeric]
    values, *others = columns or [np.ones((1, rows))]
    for lines in others:
        if min(len(lines), len(values)) > 1:
            return None
        values = values * lines
    return np.asarray(values)


def _joint_levels(coded: list[Factor]) -> tuple[Integers, Integers]:
    """Return each row's combination of levels, and one row that has each."""
    joint, _ = pd.factorize(pd.Series(coded[0].values))
    for factor in coded[1:]:
        codes, found = pd.factorize(pd.Series(factor.values))
        joint, _ = pd.factorize(joint * len(found) + codes)
    examples = np.empty(joint.max() + 1, dtype=np.intp)
    examples[joint] = np.arange(len(joint))
    return joint, examples


def _rows_of_levels(
    formula: FittedFormula, factors: Mapping[str, Factor], examples: Integers, columns: list[int]
) -> Floats:
    """Return one term's part of the design at each of its levels, with every number at 1."""
    at_one = {
        code: factor if factor.categorical else replace(factor, values=factor.values * 0 + 1)
        for code, factor in cut(factors, examples).items()
    }
    table = np.zeros((len(examples), len(formula.names)))
    table[:, columns] = formula.matrix(at_one, len(examples))[:, columns]
    return table


def _conditioner(lines: Floats) -> Floats | None:
    if not len(lines):
        return np.eye(0)
    try:
        with quiet():
            whitening = Whitening.from_factor(triangular_factor(lines.T), [""] * len(lines))
    except ValueError:  # they are collinear or not finite
        return None
    return whitening.to_coefficients.T
