"""What comes after a run. The public names are exported from `jaxmoea`."""
