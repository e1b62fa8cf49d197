"""A paper's claims as data, and their audit."""
