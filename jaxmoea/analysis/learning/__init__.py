"""`learn_front` and its parts."""
