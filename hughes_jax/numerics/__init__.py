"""Marching, adjoints, compiling and mapping over problems. It knows no kind of problem."""
