"""Running an algorithm on a problem, and storing what comes of it. The public names are exported from `jaxmoea`."""
