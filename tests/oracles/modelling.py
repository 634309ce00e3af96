"""RM-MEDA, AM-MEDA, CPS and PFVO in the unit cube."""

import numpy as np
from scipy.spatial.distance import cdist

from tests.oracles.selection import dominance, farthest, fronts, pruned, select


def zzj(x, k):
    """ZZJ1, ZZJ5 or ZZJ4 of all rows."""
    if k == 4:
        a, b = x[:, :2].T * np.pi / 2
        radius = 1 + ((x[:, 2:] - x[:, :1]) ** 2).sum(axis=1, keepdims=True)
        return radius * np.column_stack([np.cos(a) * np.cos(b), np.cos(a) * np.sin(b), np.sin(a)])
    g = 1 + 9 * (((x[:, 1:] if k == 1 else x[:, 1:] ** 2) - x[:, :1]) ** 2).mean(axis=1)
    return np.column_stack([x[:, 0], g * (1 - np.sqrt(x[:, 0] / g))])


def patches(x, member, n_dims):
    """Mean, axes, low, high and noise variance per cluster. `member` is (clusters, rows); `x` may be one set each."""
    size = member.sum(axis=1)
    mean = (member[:, None] @ x)[:, 0] / np.maximum(size, 1)[:, None]
    centered = (x - mean[:, None]) * member[..., None]
    values, vectors = np.linalg.eigh(centered.swapaxes(1, 2) @ centered / np.maximum(size - 1, 1)[:, None, None])
    axes = vectors[..., ::-1][..., :n_dims].swapaxes(1, 2) * (size > 1)[:, None, None]
    along = centered @ axes.swapaxes(1, 2)
    return mean, axes, along.min(axis=1), along.max(axis=1), np.maximum(values[:, :-n_dims], 0).mean(axis=1)


def local_pca(rng, x, n_clusters, n_dims):
    mean, axes = x[rng.choice(len(x), n_clusters, replace=False)], np.zeros((n_clusters, n_dims, x.shape[1]))
    for _ in range(10):
        offsets = x - mean[:, None]
        residual = (offsets**2).sum(axis=2) - ((offsets @ axes.swapaxes(1, 2)) ** 2).sum(axis=2)
        member = residual.argmin(axis=0) == np.arange(n_clusters)[:, None]
        model, old = patches(x, member, n_dims), mean
        mean, axes = np.where(member.any(axis=1)[:, None], model[0], x[rng.integers(len(x), size=n_clusters)]), model[1]
        if np.linalg.norm(mean - old, axis=1).max() < 1e-5:
            break
    return model


def sample(rng, model, which, anchors):
    mean, axes, low, high, variance = (part[which] for part in model)
    along = low + (high - low) * rng.uniform(-0.25, 1.25, low.shape)
    x = mean + (along[..., None] * axes).sum(axis=-2) + np.sqrt(variance)[..., None] * rng.normal(size=mean.shape)
    return np.where(x < 0, anchors / 2, np.where(x > 1, (1 + anchors) / 2, x))


def cps_archives(good, bad, new, n_obj, size):
    """Rows are [f, x]."""
    both = np.vstack([good, new])
    best = ~dominance(both[:, :n_obj]).any(axis=0)
    return tuple(rows[select(rows[:, :n_obj], size)] for rows in (both[best], np.vstack([bad, both[~best]])))


def knn_votes(x, labels, queries, k=3):
    return labels[np.argpartition((x**2).sum(axis=1) / 2 - queries @ x.T, k - 1, axis=1)[:, :k]].sum(axis=1)


def pfvo_points(x, f, min_fronts=4, max_fronts=32):
    """The predictions, chain by chain and then objective by objective."""
    layers = [layer[np.argsort(f[layer, 0], kind="stable")] for layer in fronts(f)[:max_fronts]]
    if len(layers) < min_fronts:
        return x[:0]
    n_best, chains = len(layers[0]), [layers[0]]
    for layer in layers[1:]:
        if f.shape[1] > 2:
            chains.append(layer[cdist(f[chains[-1]], f[layer]).argmin(axis=1)])
        elif n_best == 1:
            chains.append(layer[[len(layer) // 2]])
        else:
            chains.append(layer[np.round(np.arange(n_best) * (len(layer) - 1) / (n_best - 1)).astype(int)])
    xs, fs = x[np.array(chains).T], f[np.array(chains).T]  # (chains, fronts, ...), best front first
    steps = np.diff(fs, axis=1)
    lengths = np.linalg.norm(steps, axis=2, keepdims=True)
    if f.shape[1] == 2:
        angle = np.arctan2(steps[..., 1], steps[..., 0]).mean(axis=1)
        direction = np.column_stack([np.cos(angle), np.sin(angle)])
    else:
        direction = (steps / lengths).sum(axis=1)
        direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    fall = np.maximum(lengths.mean(axis=1) * direction, 0)
    xs, fs = xs.swapaxes(1, 2)[:, None], fs.swapaxes(1, 2)[:, :, None]  # (chains, objectives, variables, fronts)
    a = np.stack(np.broadcast_arrays(-xs[..., 1:], fs[..., :-1], fs[..., 1:]), axis=-1)
    last = np.stack(np.broadcast_arrays(-xs[..., 0], fs[..., 0] - fall[..., None], fs[..., 0]), axis=-1)
    return np.clip(((np.linalg.pinv(a) @ xs[..., :-1, None])[..., 0] * last).sum(axis=-1), 0, 1).reshape(-1, x.shape[1])


def rmmeda(fn, n_var, max_evals, seed, size=100, cps=False, pfvo=False):
    rng = np.random.default_rng(seed)
    x = rng.random((size, n_var))
    f, spent, n_candidates, predicted = fn(x), size, 3 if cps else 1, x[:0]
    n_obj, rows = f.shape[1], np.hstack([f, x])
    archives = cps_archives(rows[:0], rows[:0], rows, n_obj, 5 * size) if cps else None
    while spent < max_evals:
        new = predicted
        if not len(predicted):
            model = local_pca(rng, x, 5, n_obj - 1)
            volume = (model[3] - model[2]).prod(axis=1) + 1e-300
            candidates = sample(rng, model, rng.choice(5, (size, n_candidates), p=volume / volume.sum()), x[:, None])
            merit = rng.random((size, n_candidates))
            if cps:
                labels = np.repeat([1, -1], [len(archive) for archive in archives])
                votes = knn_votes(np.vstack(archives)[:, n_obj:], labels, candidates.reshape(-1, n_var))
                merit += votes.reshape(size, -1) >= 0
            new = candidates[np.arange(size), merit.argmax(axis=1)]
        new = new[: max_evals - spent]
        x, f, spent = np.vstack([x, new]), np.vstack([f, fn(new)]), spent + len(new)
        if cps:
            archives = cps_archives(*archives, np.hstack([f[size:], new]), n_obj, 5 * size)
        kept = select(f, size, pruned)
        x, f = x[kept], f[kept]
        predicted = pfvo_points(x, f) if pfvo and not len(predicted) else x[:0]
    return f


def localities(converged, least, size):
    """Strategy S1 for a list of flags, one per generation."""
    value, was, values = least, False, []
    for t, now in enumerate(converged):
        share = t / len(converged)
        if now and not was:
            base, beta = value, 0.25 + 0.75 * share
        elif now:
            value = base + int((size - base) / (1 + np.exp(-15 * (share - beta))))
        was = now
        values.append(value)
    return values


def ammeda(fn, n_var, max_evals, seed, size=100):
    rng = np.random.default_rng(seed)
    x = rng.random((size, n_var))
    past, converged = [fn(x)], [False] * (max_evals // size)
    n_dims = past[0].shape[1] - 1
    n_points = 10 if n_dims == 1 else 20
    for t in range(1, max_evals // size):
        f = past[-1]
        converged[t] = len(past) > 10 and cdist(f, past[-11]).min(axis=1).mean() / 10 <= 1e-3
        locality = localities(converged, n_points, size)[t]
        distances, references = cdist(f, f), select(f, 2 * size // n_points, farthest)
        drawn = rng.random((len(references), size)).argsort(axis=1)[:, :locality]
        sets = np.take_along_axis(drawn, distances[references[:, None], drawn].argsort(axis=1)[:, :n_points], axis=1)
        model = patches(x[sets], np.ones(sets.shape, bool), n_dims)
        evenness = np.partition(distances, 2, axis=1)[:, 2][sets].mean(axis=1)
        which = rng.choice(len(sets), size, p=evenness / evenness.sum())
        new = sample(rng, model, which, x[sets[which, rng.integers(n_points, size=size)]])
        x, f = np.vstack([x, new]), np.vstack([f, fn(new)])
        kept = select(f, size, farthest)
        x = x[kept]
        past.append(f[kept])
    return past[-1]
