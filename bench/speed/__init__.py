"""Time and memory on a CPU, beside the peers."""
