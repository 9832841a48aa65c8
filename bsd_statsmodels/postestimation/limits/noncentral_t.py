"""The noncentral t of tolerance bounds, centred and scaled so that it tends to the normal.

With Z standard normal, S ** 2 a chi-square over its df, and a slant r between -1 and 1:

    t = (sqrt(1 - r ** 2) * Z + d) / S - d        d = r * sqrt(2 * df)

A slant of 0 gives Student's t. Levels are written as normal scores.
"""

import numpy as np
from scipy import special, stats

from ..._utils.arrays import Floats, Numbers, quiet

# Past this many degrees of freedom, a skewed Student's t is right to 0.005. So it is, to six
# digits, under this slant.
_MANY, _UPRIGHT = 1000.0, 1e-6
# SciPy's series grow long as the slant nears 1, and t then hardly changes.
_STEEPEST = 0.9999
# The score of a tail of 1e-12.
_FAR = 7.0
# SciPy's quantile costs as much as twelve of its CDFs. So a table of more cells than this takes a
# few steps from a guess instead, which have settled once a score misses by this little.
_FEW_CELLS, _STEPS, _SETTLED = 50, 4, 5e-3


def _skew(df: Floats, slant: Floats) -> tuple[Floats, Floats]:
    """Return b and k, such that b + (exp(k * t) - 1) / k skews Student's t by as much."""
    size, skewness = slant / np.sqrt(2 * df), 6 - slant**2
    return size * (1.5 - skewness / 6), size * skewness / 3


def _as_in_scipy(df: Floats, slant: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the df, the noncentrality, the location and the scale."""
    slant = np.clip(slant, -_STEEPEST, _STEEPEST)
    shift, scale = slant * np.sqrt(2 * df), np.sqrt(1 - slant**2)
    return df, shift / scale, -shift, scale


def at(z: float, df: Numbers, slant: Numbers) -> Floats:
    """Return the point of each t at a normal score."""
    df, slant = np.broadcast_arrays(df, slant)
    tail, side = special.ndtr(-abs(z)), np.sign(z)
    with quiet():
        student = np.where(df < np.inf, -side * special.stdtrit(df, tail), z)
        shift, bend = _skew(df, slant)
        points = np.array(shift + student * special.exprel(bend * student))
        if (exact := (df < _MANY) & (np.abs(slant) > _UPRIGHT)).any():
            # Mirrored into the lower tail, where the CDF has relative precision.
            law = _as_in_scipy(df[exact], -side * slant[exact])
            slopes = np.exp(bend * student) * (1 + (3 * z**2 + 1) / (4 * df))
            points[exact] = -side * _lower_point(tail, law, -side * points[exact], slopes[exact])
    return points


def _lower_point(tail: float, law: tuple[Floats, ...], points: Floats, slopes: Floats) -> Floats:
    """Return some quantiles, given guesses of them and of their slopes in the score."""
    going = np.arange(points.size)
    for _ in range(_STEPS * (points.size > _FEW_CELLS)):
        z = special.ndtri(stats.nct.cdf(points[going], *(own[going] for own in law)))
        miss = special.ndtri(tail) - z
        points[going] += miss * slopes[going]
        if not (going := going[~(np.abs(miss) < _SETTLED)]).size:
            return points
    points[going] = stats.nct.ppf(tail, *(own[going] for own in law))
    return points


def score(points: Numbers, df: Numbers, slant: Numbers) -> Floats:
    """Undo :func:`at`."""
    points, df, slant = np.broadcast_arrays(points, df, slant)
    with quiet():
        shift, bend = _skew(df, slant)
        skewed = np.log1p(np.maximum(bend * (points - shift), -1)) / bend
        student = np.where(bend == 0, points, skewed)
        tail = special.stdtr(df, -np.abs(student))
        scores = np.where(df < np.inf, -np.sign(student) * special.ndtri(tail), student)
        if (exact := (df < _MANY) & (np.abs(slant) > _UPRIGHT) & np.isfinite(points)).any():
            side = np.where(points[exact] > 0, 1, -1)
            law = _as_in_scipy(df[exact], -side * slant[exact])
            found = -side * special.ndtri(stats.nct.cdf(-side * points[exact], *law))
            # Far out, SciPy's series are noise, and Student's tail stands in.
            far = -special.ndtri(special.stdtr(df[exact], -np.abs(points[exact])))
            scores[exact] = np.where(np.abs(found) < _FAR, found, side * np.maximum(far, _FAR))
    return scores
