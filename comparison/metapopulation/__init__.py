"""Many linked populations from a table: `table` reads it, `copies` gives each its model, `linked_runs` runs
them.
"""

from .linked_runs import Communities, communities, percent

__all__ = ["Communities", "communities", "percent"]
