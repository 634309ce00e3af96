"""Array work with no optimisation in it. A kernel has one meaning, and may have a form for each kind of device."""
