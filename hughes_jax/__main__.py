"""`python -m hughes_jax`, the same as `hughes-jax`."""

from hughes_jax.cli.app import main

main()
