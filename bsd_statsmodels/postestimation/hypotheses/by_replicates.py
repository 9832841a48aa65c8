"""A likelihood ratio that follows no chi-square, referred to replicates of the smaller fit.

    p = (1 + replicates whose statistic is as large) / (1 + replicates)

Each replicate gets the same search as the data did (McLachlan, 1987).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._utils.alerts import check_count
from ..._utils.limits import check_table
from ..._utils.progress import progress_bar
from ..._utils.randomness import Seed, generator
from ...fit import replicates
from ...fit.record import Fit
from ...fit.search import estimate
from ...likelihood.designs import Dense
from ...likelihood.sums import StoredLikelihood, likelihood_of

# The seed where none is given, and the difference between statistics that is only rounding.
_SEED, _TIED = 0, 1e-6
# What marks the larger model's designs, which travel with the smaller's rows.
_LARGER = "larger "


def pvalue(small: Fit, large: Fit, n_sim: int, rng: Seed) -> float:
    """Return the p-value of the smaller fit against the larger."""
    check_table(n_sim := check_count("n_sim", n_sim), 1, "The test", "Lower n_sim.")
    ours, theirs, statistic = small.sample.rows, large.sample.rows, 2 * (large.llf - small.llf)
    if statistic < _TIED:
        return 1.0
    offset = np.zeros(len(theirs)) if theirs.offset is None else theirs.offset
    carried = {**theirs.designs, "offset": Dense(offset[:, None])}
    designs = {**ours.designs, **{_LARGER + role: own for role, own in carried.items()}}
    null = replace(small, sample=replace(small.sample, stored=replace(ours, designs=designs)))
    null, as_large = replicates.in_standard_order(null), 0
    source, plan = generator(_SEED if rng is None else rng), replicates.plans(null)[0]
    with progress_bar(n_sim, "lr_test") as advance:
        for batch in replicates.parametric(null, plan, n_sim, source, "lr_test"):
            assert isinstance(batch.likelihood, StoredLikelihood)
            for each, llf in enumerate(batch.found.value):
                rows = batch.likelihood.of_replicate(each).rows
                own = {role: rows.designs[_LARGER + role] for role in carried}
                rows = replace(rows, offset=own.pop("offset").toarray()[:, 0], designs=own)
                found, _ = estimate(likelihood_of(rows, large.layout, rows.tally()))
                as_large += not 2 * (found.value[0] - llf) < statistic - _TIED
                advance(1)
    return (1 + as_large) / (1 + n_sim)
