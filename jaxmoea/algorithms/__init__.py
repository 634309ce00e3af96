"""A file for each published algorithm or wrapper, and a folder for each of our own. `jaxmoea` exports them."""
