"""One file per algorithm or wrapper. The public names are exported from `jaxmoea` itself."""
