"""The maximum likelihood of the stochastic model by iterated filtering, and its profiles."""
