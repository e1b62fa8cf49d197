"""The parts of `country.py`: a country's tables, its model and fit, programmes, and the cross-check."""
