"""A differentiable simulator of crowds leaving a corridor: Hughes' model by follow-the-leader particles."""

import lazy_loader

from hughes_jax.moved import keep_old_paths

__version__ = "0.1.0"

# The public names are listed in __init__.pyi. They load on first use, so the command line starts without JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
keep_old_paths()
