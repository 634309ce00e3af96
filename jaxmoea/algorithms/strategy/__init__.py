"""`FrontES`, and its private parts."""
