"""The search for certificates. It is not trusted: a fault here can lose a proof, but cannot make a
false one.
"""
