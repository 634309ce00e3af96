"""Checks, pytrees, keys, text, and the cache of compiled programs."""
