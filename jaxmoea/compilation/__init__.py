"""Compiling programs, keeping them, and choosing their device. Only the drivers and jitted entry points use it."""
