"""Stored files: snapshots, journals, and the identity of a run."""
