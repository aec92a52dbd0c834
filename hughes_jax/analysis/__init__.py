"""Questions asked of a problem whose laws are known. It knows no kind of problem, and no file."""

from hughes_jax.moved import forwarded

__getattr__ = forwarded(__name__)
