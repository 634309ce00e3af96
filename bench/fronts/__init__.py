"""Front quality: outside problems, their best known fronts, the measures and the contenders."""
