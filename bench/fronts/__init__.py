"""The parts of `bench.fronts.py`: outside problems, their best known fronts, the measures and the contenders."""
