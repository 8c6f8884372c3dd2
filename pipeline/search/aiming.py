"""The former name of `configuration`, until its last users have moved."""

from pipeline.search.configuration import search_from_keys, search_from_words, with_functions_listed

__all__ = ["search_from_keys", "search_from_words", "with_functions_listed"]
