"""Where the classes and functions that old pickles name by their module have moved to."""

import importlib
import sys
import types

_PACKAGE = __name__.partition(".")[0]

#: Each module of a released version that is gone, and the module that now holds its classes.
MOVED = {
    "api.model": "api.lifetime_model",
    "api.models": "api.family_models",
    "distribution.scipy_face": "distribution.scipy_distribution",
    "distribution.effects": "components.groups.effects",
    "distribution.mixed_face": "components.groups.distribution",
    "distribution.share_face": "components.shares.distribution",
    "distribution.shares": "components.shares.law",
    "comparison": "api.comparison",
    "diagnostics.replicates": "diagnostics.bootstrap",
    "inference": "postestimation.hypotheses.score_and_terms",
    "margins": "api.effects",
    "model": "api.lifetime_model",
    "models": "api.family_models",
    "postestimation.inference": "postestimation.hypotheses.score_and_terms",
    "postestimation.prediction_results": "postestimation.predictions.results",
    "prediction": "postestimation.predictions.results",
    "saving": "api.saving",
    "summaries": "api.escaping",
}
#: The classes among those that have another name now.
RENAMED = {"LateFloorDistribution": "TruncatedFloorDistribution"}


class _Forward(types.ModuleType):
    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):
            raise AttributeError(name)
        new = MOVED[self.__name__.removeprefix(f"{_PACKAGE}.")]
        return getattr(importlib.import_module(f"{_PACKAGE}.{new}"), RENAMED.get(name, name))


def install() -> None:
    """Make the old paths importable, since ``pickle`` has no other way to find a class."""
    for old in MOVED:
        sys.modules.setdefault(f"{_PACKAGE}.{old}", _Forward(f"{_PACKAGE}.{old}"))
