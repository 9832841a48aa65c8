"""Searches of a batch within brackets: roots of rising functions, and first whole numbers."""

from collections.abc import Callable
from itertools import count

import numpy as np

from .._utils.arrays import Floats, Integers, Numbers
from .._utils.limits import MAX_RESPONSE

_STEPS = 200
# A smooth miss is solved in fewer steps than this. After them, brackets are only halved.
_INTERPOLATIONS = 25


def rising_roots(
    miss: Callable[[Floats, Integers], Floats],
    guess: Floats,
    slope: Floats,
    reach: float,
    tolerance: float,
) -> Floats:
    """Return where ``miss(x, which)`` crosses 0, by secants that are kept within a bracket.

    A function that keeps one sign for all ``abs(x) <= reach`` has its root at an infinity.
    """
    x, which = np.clip(guess, -reach, reach), np.arange(guess.size)
    low, high = np.full(x.size, -np.inf), np.full(x.size, np.inf)
    roots, stride = np.full(x.size, np.nan), 1 / slope
    last_x, last_miss = x - 1, np.full(x.size, np.nan)
    for step in range(_STEPS):
        if not which.size:
            break
        now = miss(x, which)
        low, high = np.where(now < 0, x, low), np.where(now < 0, high, x)
        secant = x - now * (stride if step == 0 else (x - last_x) / (now - last_miss))
        slow = np.abs(now) > np.abs(last_miss) / 2  # also where the function is flat
        outward = x + np.where(now < 0, stride, -stride) * 2.0**step
        fallback = np.where(np.isfinite(high - low), (low + high) / 2, outward)
        trial = np.where((low < secant) & (secant < high) & ~slow, secant, fallback)
        endless = np.where(now < 0, x >= reach, x <= -reach)
        found = (np.abs(now) < tolerance) | (high - low < tolerance * stride)
        roots[which] = np.where(found, x, np.where(endless, x * np.inf, np.nan))
        going = ~(found | endless | np.isnan(now))
        which, low, high, stride, last_x, last_miss = (
            values[going] for values in (which, low, high, stride, x, now)
        )
        x = np.clip(trial[going], -reach, reach)
    return roots


def first_whole(
    miss: Callable[[Floats, Integers], Floats], guess: Floats, least: Numbers, stride: Numbers
) -> Floats:
    """Return the first whole number from ``least`` on at which ``miss(k, which)`` is 0 or more.

    The search leaves the guess by a ``stride`` in log k, which doubles until it has a bracket.
    It then interpolates by the Illinois method, or halves the bracket where a miss is infinite.
    The answer is infinite if the miss is negative even at the largest exact whole number.
    """
    found, which = np.empty(guess.size), np.arange(guess.size)
    fails, first = np.full(guess.size, -np.inf), np.full(guess.size, np.inf)
    short, over, reached_last = fails.copy(), first.copy(), np.zeros(guess.size, dtype=bool)
    trial, lowest, strides = np.broadcast_arrays(guess, least, stride)
    for step in count():
        if not which.size:
            break
        now = miss(trial, which)
        reached = now >= 0
        # An end that stays put counts for half, so that it too closes in.
        kept = np.where(reached == reached_last, 0.5, 1.0)
        short, over = np.where(reached, kept * short, now), np.where(reached, now, kept * over)
        fails, first = np.where(reached, fails, trial), np.where(reached, trial, first)
        found[which] = first
        going = np.flatnonzero((first - fails > 1) & (first > lowest) & (fails < MAX_RESPONSE))
        which, fails, first = which[going], fails[going], first[going]
        short, over = short[going], over[going]
        reached_last, lowest, strides = reached[going], lowest[going], strides[going]
        factor, strides = np.exp(strides), 2 * strides
        smooth = np.isfinite(over - short) & (step < _INTERPOLATIONS)
        fraction = np.where(smooth, short / (short - over), 0.5)
        within = (fails + 1) * (first / (fails + 1)) ** fraction
        trial = np.where(first == np.inf, (fails + 1) * factor, within)
        trial = np.floor(np.where(fails == -np.inf, first / factor, trial))
        trial = np.clip(trial, np.maximum(fails + 1, lowest), np.minimum(first - 1, MAX_RESPONSE))
    return found
