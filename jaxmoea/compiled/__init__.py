"""The driver of JAX problems: the loop, its chunks, devices and derivatives."""
