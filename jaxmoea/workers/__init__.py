"""Calling a function in pools, with time-outs and retries. Nothing here knows of optimisation."""
