"""The solver's coordinates: orthonormal designs, and logs of the shapes.

They make the search, its stopping rule and its precision independent of how covariates are
scaled or centred.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from .._utils.arrays import Array, quiet, spans
from ..families.base import Family

_COLLINEAR = 1e-11


def triangle(design: Array, weights: Array = None) -> Array:
    """Return an R with R'R = [X 1]'[X 1], over rows of positive weight. Such factors stack."""
    if weights is not None and not weights.all():
        design = design[weights > 0]
    rows, width = design.shape
    if rows > 1000:
        # The Gram matrix is far cheaper than QR, and exact enough unless nearly singular.
        gram = np.zeros((width + 1, width + 1))
        for part in spans(rows):
            block = design[part]
            gram[:width, :width] += block.T @ block
            gram[:width, width] += np.ones(len(block)) @ block
        with quiet():
            norms = np.sqrt(np.diag(gram)[:width])
            scaled = gram[:width, :width] / np.outer(norms, norms)
        if np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled)[0] > 1e-5:
            factor = np.zeros_like(gram)
            factor[:width, :width] = np.linalg.cholesky(gram[:width, :width]).T
            ones = factor[:width, width] = np.linalg.solve(
                factor[:width, :width].T, gram[:width, -1]
            )
            factor[width, width] = np.sqrt(max(rows - ones @ ones, 0))
            return factor
    factor = np.zeros((width + 1, width + 1))
    for part in spans(rows):
        stacked = np.ones((width + 1 + part.stop - part.start, width + 1), order="F")
        stacked[: width + 1], stacked[width + 1 :, :width] = factor, design[part]
        # Below the diagonal, the first rows of LAPACK's output keep the zeros they came with.
        factor = lapack.dgeqrf(stacked, overwrite_a=True)[0][: width + 1]
    return factor


@dataclass(frozen=True)
class Whitening:
    """Coefficients are ``matrix @ x``, and the columns of ``design @ matrix`` are orthonormal."""

    matrix: Array
    inverse: Array
    #: The x whose linear predictor is nearest to 1 in every row.
    one: Array

    @classmethod
    def from_triangle(cls, factor: Array, names: Sequence[str]) -> Whitening:
        """Build from the output of :func:`triangle`, refusing collinear columns by name."""
        norms = np.hypot.reduce(factor, axis=0)
        lost = np.abs(factor.diagonal()[:-1]) <= _COLLINEAR * norms[:-1]
        if lost.any():
            raise ValueError(_collinearity(factor, norms, int(lost.argmax()), names))
        for name, norm in zip(names, norms.tolist(), strict=False):
            if not 1e-100 < norm < 1e100:  # its variance would underflow or overflow
                raise ValueError(f"Column {name!r} is of size {norm:.0e}. Rescale it.")
        factor = factor / norms[-1]
        inverse = factor[:-1, :-1]
        return cls(lapack.dtrtri(inverse)[0], inverse, factor[:-1, -1])

    @property
    def has_constant(self) -> bool:
        """Whether the columns span a constant."""
        return bool(abs(self.one @ self.one - 1) < 1e-10)


CONSTANT = Whitening(np.ones((1, 1)), np.ones((1, 1)), np.ones(1))


def _collinearity(factor: Array, norms: Array, column: int, names: Sequence[str]) -> str:
    if norms[column] == 0:
        return f"The design is collinear: column {names[column]!r} is 0 in every row. Remove it."
    mix = np.linalg.solve(factor[:column, :column], factor[:column, column])
    used = np.flatnonzero(np.abs(mix) * norms[:column] > 1e-7 * norms[column])
    others = ", ".join(repr(names[i]) for i in used[:12]) + (", ..." if used.size > 12 else "")
    return (
        f"The design is collinear: column {names[column]!r} is a linear combination of {others}. "
        "Remove one of them, or centre a covariate whose powers are in the model."
    )


@dataclass(frozen=True)
class Basis:
    """The map from the solver's x to ``params``: coefficients, shape part, second shape."""

    family: Family
    scale: Whitening
    #: ``None`` for one shape, which ``params`` holds on its natural scale.
    shape: Whitening | None = None
    #: The second shape, if it is fixed.
    fixed: float | None = None

    @cached_property
    def k_scale(self) -> int:
        """The number of coefficients of log scale."""
        return len(self.scale.one)

    @cached_property
    def shape_part(self) -> slice:
        """Where the first shape, or its coefficients, sit."""
        return slice(self.k_scale, self.k_scale + len((self.shape or CONSTANT).one))

    @cached_property
    def free_second(self) -> bool:
        """Whether a second shape is estimated."""
        return len(self.family.shape_names) == 2 and self.fixed is None

    @cached_property
    def size(self) -> int:
        """The number of parameters."""
        return self.shape_part.stop + self.free_second

    @cached_property
    def logged(self) -> slice:
        """The parameters that x holds as logs."""
        return slice(self.shape_part.stop if self.shape else self.k_scale, self.size)

    @cached_property
    def matrix(self) -> Array:
        """The linear map from x to ``params`` with ``logged`` left as logs."""
        return self._diagonal("matrix")

    @cached_property
    def inverse(self) -> Array:
        """The inverse of ``matrix``."""
        return self._diagonal("inverse")

    def _diagonal(self, name: str) -> Array:
        out = np.eye(self.size)
        out[: self.k_scale, : self.k_scale] = getattr(self.scale, name)
        if self.shape:
            out[self.shape_part, self.shape_part] = getattr(self.shape, name)
        return out

    def params(self, x: Array) -> Array:
        """Return ``params`` for x, along the last axis."""
        params = x @ self.matrix.T
        with quiet():
            params[..., self.logged] = np.exp(params[..., self.logged])
        if self.free_second:  # exp(log(100)) is not 100
            for bound in self.family.second_bounds:
                params[..., -1] = np.where(x[..., -1] == np.log(bound), bound, params[..., -1])
        return params

    def coordinates(self, params: Array) -> Array:
        """Return the x of ``params``; NaN where a shape is negative."""
        linear = np.array(params, dtype=float)
        with quiet():
            linear[..., self.logged] = np.log(linear[..., self.logged])
            return linear @ self.inverse.T

    def stretch(self, params: Array) -> Array:
        """Return d params / d (params with ``logged`` as logs)."""
        factor = np.ones(self.size)
        factor[self.logged] = params[self.logged]
        return factor

    def bounds(self) -> tuple[Array, Array] | None:
        """Return the limits of x, if it has any."""
        if not self.free_second:
            return None
        low, high = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        low[-1], high[-1] = np.log(self.family.second_bounds)
        return low, high

    def log_shape(self, x: Array) -> Array:
        """Return the mean over rows of the log of the first shape."""
        return x[..., self.shape_part] @ (self.shape or CONSTANT).one

    def second(self, x: Array) -> Array:
        """Return the second shape, or NaN if the family has none."""
        return (
            np.exp(x[..., -1]) if self.free_second else np.full(x.shape[:-1], self.fixed or np.nan)
        )

    def units(self, x: Array) -> Array:
        """Return the step in each coordinate that changes the fit at x about equally."""
        units = np.ones(self.size)
        units[: self.k_scale] = self.family.scale_step(
            math.exp(min(max(self.log_shape(x), -40), 40))
        )
        return units

    def predictors(self, params: Array, exog: Array, exog_shape: Array) -> tuple[Array, tuple]:
        """Return log scale without any offset, and the shapes; a batch goes on the first axis."""
        batch = params.ndim > 1
        first = params[..., self.shape_part]
        if self.shape:
            with quiet():
                shapes = [np.exp(first @ exog_shape.T)]
        else:
            shapes = [first if batch else first[0]]
        if self.free_second:
            shapes.append(params[:, -1:] if batch else params[-1])
        elif self.fixed is not None:
            shapes.append(np.float64(self.fixed))
        return params[..., : self.k_scale] @ exog.T, tuple(shapes)

    def designs(self, exog: Array, exog_shape: Array) -> list[Array]:
        """Return the design of each direction of a jet; ones for a single parameter."""
        ones = np.ones((len(exog), 1))
        return [exog, exog_shape if self.shape else ones] + [ones] * self.free_second

    def spread_rows(self, factors: Array, exog: Array, exog_shape: Array) -> Array:
        """Turn each row's derivatives along a jet's directions into ones in the parameters."""
        designs = self.designs(exog, exog_shape)
        return np.hstack([f[:, None] * d for f, d in zip(factors, designs, strict=True)])
