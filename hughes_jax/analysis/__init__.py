"""Questions asked of a model whose laws are known: sensitivities, sweeps, theory. It knows nothing of files."""

import lazy_loader

__getattr__, __dir__, _ = lazy_loader.attach(__name__, submodules=["theory"])
