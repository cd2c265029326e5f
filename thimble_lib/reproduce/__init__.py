"""Chapters that check themselves: their parameters, claims, execution and rendering."""

from thimble_lib.reproduce.chapter import Chapter
from thimble_lib.reproduce.markup import literal

__all__ = ["Chapter", "literal"]
