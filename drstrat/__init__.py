"""Spend a fixed budget of expensive, noisy simulator runs well.

__init__.pyi lists the public API. Each name loads on first use, so that the command starts at once.
"""

import lazy_loader

from drstrat.compat import aliases

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

aliases.install()
