"""Deep material networks: train them on elastic data and predict nonlinear response."""

import lazy_loader

# The names in __init__.pyi load on first use, so that `--help` does not wait for numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
