"""Checks, pytrees, keys and text: nothing that depends on a backend."""
