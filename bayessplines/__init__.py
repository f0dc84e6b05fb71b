"""Penalized splines as random effects, by penalized likelihood, as a mixed model and in PyMC.

The names in ``__init__.pyi`` are the whole public interface. Each is imported when first used, so
that the command line starts without the numerical libraries.
"""

import lazy_loader as _lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
