"""Runs on a GPU, and what can be known of them without one."""
