"""The interface of every kind of problem, with the laws, parameters and results that all share."""
