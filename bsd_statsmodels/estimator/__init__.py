"""A regressor for scikit-learn. Install that as the extra ``[sklearn]``."""

try:
    from sklearn.utils.validation import validate_data as _since_1_6  # noqa: F401
except ImportError as error:
    raise ImportError(
        "bsd_statsmodels.estimator needs scikit-learn 1.6 or later. Install the extra: "
        'pip install ".[sklearn]".'
    ) from error

from .regressor import LifetimeRegressor

__all__ = ["LifetimeRegressor"]
