"""The rules of proof, in exact arithmetic. A theorem is `proved` only if `check` accepts a certificate for
it.

This folder is all that must be trusted, with `theorem.py` beside it. It never imports the prover.
"""
