from .distribution.scipy_face import bsd
__version__ = "0.1.0"
