"""Each family at ordinary and extreme shapes."""

from bsd_statsmodels.families.bs import BirnbaumSaunders
from bsd_statsmodels.families.gamma import Gamma
from bsd_statsmodels.families.loglogistic import LogLogistic
from bsd_statsmodels.families.lognormal import LogNormal
from bsd_statsmodels.families.logpe import LogPE
from bsd_statsmodels.families.logt import LogT
from bsd_statsmodels.families.weibull import Weibull

CASES = [
    (BirnbaumSaunders(), (0.05,)),
    (BirnbaumSaunders(), (0.5,)),
    (BirnbaumSaunders(), (20.0,)),
    (LogNormal(), (0.1,)),
    (LogNormal(), (3.0,)),
    (LogLogistic(), (0.7,)),
    (LogLogistic(), (9.0,)),
    (Weibull(), (0.4,)),
    (Weibull(), (8.0,)),
    (Gamma(), (0.05,)),
    (Gamma(), (2.3,)),
    (Gamma(), (400.5,)),
    (LogT(), (0.3, 1.2)),
    (LogT(), (0.1, 90.0)),
    (LogPE(), (0.5, 1.05)),
    (LogPE(), (1.5, 1.7)),
    (LogPE(), (0.3, 3.9)),
]
IDS = [f"{family.name}{shapes}" for family, shapes in CASES]
