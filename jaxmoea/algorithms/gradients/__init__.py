"""`with_gradients` and its parts."""
