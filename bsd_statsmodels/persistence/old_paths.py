"""Where the classes and functions that old pickles name by their module have moved to."""

import importlib
import sys
import types

_PACKAGE = __name__.partition(".")[0]

_OLD = "persistence.old_objects"
#: Each module of a released version that is gone, and the module that now holds its classes.
MOVED = {
    "api.count_models": _OLD,
    "api.models": "api.family_models",
    "distribution.scipy_face": "distribution.scipy_distribution",
    "distribution.continuous": "distribution.freezing",
    "distribution.in_steps": "distribution.freezing",
    "distribution.row_laws": "distribution.freezing",
    "distribution.effects": "components.groups.effects",
    "distribution.mixed_face": _OLD,
    "distribution.share_face": _OLD,
    "distribution.shares": "components.shares.kinds",
    "components.shares.law": "components.shares.kinds",
    "components.shares.distribution": _OLD,
    "components.groups.distribution": _OLD,
    "components.groups.law": _OLD,
    "components.fatigue.law": _OLD,
    "comparison": "api.comparison",
    "diagnostics.influence": "api.influence",
    "diagnostics.replicates": "diagnostics.bootstrap",
    "inference": "postestimation.hypotheses.score_and_terms",
    "margins": "api.effects",
    "models": "api.family_models",
    "postestimation.inference": "postestimation.hypotheses.score_and_terms",
    "postestimation.prediction_results": "postestimation.predictions.results",
    "prediction": "postestimation.predictions.results",
    "summaries": "api.escaping",
}
#: The classes among those that have another name now, each with its module.
RENAMED = {
    "LateFloorDistribution": "distribution.scipy_distribution.TruncatedFloorDistribution",
    **dict.fromkeys(("ShareLaw", "MixedLaw", "LimitLaw", "FailingLaw"), f"{_OLD}.OldLaw"),
    **dict.fromkeys(("ShareDistribution", "MixedDistribution"), f"{_OLD}.OldDistribution"),
}


class _Forward(types.ModuleType):
    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):
            raise AttributeError(name)
        new = MOVED[self.__name__.removeprefix(f"{_PACKAGE}.")]
        new, _, name = RENAMED.get(name, f"{new}.{name}").rpartition(".")
        return getattr(importlib.import_module(f"{_PACKAGE}.{new}"), name)


def install() -> None:
    """Make the old paths importable, since ``pickle`` has no other way to find a class."""
    for old in MOVED:
        sys.modules.setdefault(f"{_PACKAGE}.{old}", _Forward(f"{_PACKAGE}.{old}"))
