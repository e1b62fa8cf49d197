"""A live page for any model. Only `server` and the files that it imports need Bokeh."""

from .opening import explore

__all__ = ["explore"]
