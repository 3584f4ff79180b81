"""The needlet spectral estimator of Faÿ et al. (2008). See docs/api.md.

The names in `__all__` are the public API. Every submodule is private.
"""

import lazy_loader

# __init__.pyi lists the names, for editors and for this loader. Each is imported on first use,
# so that the command line loads no plotting library that it does not need.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
