"""`with_resampling`, and its private parts."""
