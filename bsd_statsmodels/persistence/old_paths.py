"""Where the classes and functions that old pickles name by their module have moved to."""

import importlib
import sys
import types

_PACKAGE = __name__.partition(".")[0]

_OLD_LAWS = "persistence.old_laws"
#: Each module of a released version that is gone, and the module that now holds its classes.
MOVED = {
    "api.model": "api.lifetime_model",
    "api.models": "api.family_models",
    "distribution.scipy_face": "distribution.scipy_distribution",
    "distribution.continuous": "distribution.freezing",
    "distribution.in_steps": "distribution.freezing",
    "distribution.row_laws": "distribution.freezing",
    "distribution.effects": "components.groups.effects",
    "distribution.mixed_face": _OLD_LAWS,
    "distribution.share_face": _OLD_LAWS,
    "distribution.shares": "components.shares.kinds",
    "components.shares.law": "components.shares.kinds",
    "components.shares.distribution": _OLD_LAWS,
    "components.groups.distribution": _OLD_LAWS,
    "components.groups.law": _OLD_LAWS,
    "components.fatigue.law": _OLD_LAWS,
    "comparison": "api.comparison",
    "diagnostics.influence": "api.influence",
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
#: The classes among those that have another name now, each with its module.
RENAMED = {
    "LateFloorDistribution": "distribution.scipy_distribution.TruncatedFloorDistribution",
    **dict.fromkeys(("ShareLaw", "MixedLaw", "LimitLaw", "FailingLaw"), f"{_OLD_LAWS}.OldLaw"),
    **dict.fromkeys(("ShareDistribution", "MixedDistribution"), f"{_OLD_LAWS}.OldDistribution"),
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
