"""The parts of `bench/quality.py`: outside problems, their best known fronts, the measures and the contenders."""
