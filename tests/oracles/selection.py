"""Fronts, crowding and the selection rules."""

import numpy as np
from scipy.spatial.distance import cdist


def dominance(f):
    """Entry (i, j) says whether row i dominates row j."""
    no_worse = np.ones((len(f), len(f)), bool)
    for column in f.T:
        no_worse &= column[:, None] <= column
    return no_worse & ~no_worse.T


def fronts(f, enough=None):
    table = dominance(f)
    above, found = table.sum(axis=0), []
    while sum(map(len, found)) < min(enough or len(f), len(f)):
        found.append(np.flatnonzero(above == 0))
        above -= table[found[-1]].sum(axis=0)
        above[found[-1]] = -1
    return found


def crowding(f):
    distance = np.zeros(len(f))
    for column in f.T:
        rising = np.argsort(column, kind="stable")
        values = column[rising]
        if values[-1] > values[0]:
            distance[rising[1:-1]] += (values[2:] - values[:-2]) / (values[-1] - values[0])
            distance[rising[[0, -1]]] = np.inf
    return distance


def least_crowded(f, n):
    return np.argsort(-crowding(f), kind="stable")[:n]


def pruned(f, n):
    kept = np.arange(len(f))
    while len(kept) > n:
        kept = np.delete(kept, crowding(f[kept]).argmin())
    return kept


def farthest(f, n):
    nearest, taken = np.full(len(f), np.inf), []
    for step in range(n):
        taken.append(np.where(nearest < 0, np.inf, f[:, step]).argmin() if step < f.shape[1] else nearest.argmax())
        nearest = np.minimum(nearest, ((f - f[taken[-1]]) ** 2).sum(axis=1))
        nearest[taken[-1]] = -1
    return np.array(taken, int)


def truncated(f, n):
    kept = list(range(len(f)))
    while len(kept) > n:
        distances = np.sort(cdist(f[kept], f[kept], "sqeuclidean"), axis=1).tolist()
        del kept[distances.index(min(distances))]
    return np.array(kept)


def select(f, n, thin=least_crowded):
    """The rows kept: whole fronts while they fit, and the next one cut by `thin`."""
    if len(f) <= n:
        return np.arange(len(f))
    *whole, last = fronts(f, n)
    return np.concatenate([*whole, last[thin(f[last], n - sum(map(len, whole)))]])


def spea2_fitness(f):
    table = dominance(f)
    kth = np.sort(cdist(f, f), axis=1)[:, int(np.sqrt(len(f)))]
    return table.sum(axis=1) @ table + 1 / (kth + 2)


def fpga_order(f):
    table = dominance(f)
    first, strength = ~table.any(axis=0), table.sum(axis=1)
    fitness = (table @ strength - strength @ table).astype(float)
    fitness[first] = crowding(f[first])
    return np.lexsort((-fitness, ~first)), first.sum()
