"""Groups points by k-means. `separate` joins its groups into the modes that a gap sets apart."""

import numpy as np

FRAGMENT = 12  # samples, at first
MOST_FRAGMENTS = 100
MOST_SORTED = 2000
# With fewer points at either end, a gap may be chance, unless one normal cloud is never so wide.
LEAST_AT_AN_END, WIDE = 12, 4.0


def effective_size(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def cluster(
    x: np.ndarray, weights: np.ndarray, size: int, random: np.random.Generator
) -> np.ndarray:
    """Labels by k-means, started from the best of several far-apart draws for each centre."""
    squares = np.einsum("ij,ij->i", x, x)

    def distances(centres: np.ndarray) -> np.ndarray:
        return np.maximum(squares - 2 * centres @ x.T + (centres**2).sum(axis=1)[:, None], 0)

    picked, nearest = [], np.full(len(x), 4 * squares.max() + 1)
    for _ in range(size):
        odds = np.cumsum(weights * nearest)
        draws = np.searchsorted(odds[:-1], random.random(4) * odds[-1])
        options = np.minimum(distances(x[draws]), nearest)
        best = int((options @ weights).argmin())
        picked.append(draws[best])
        nearest = options[best]
    centres = x[picked]
    for _ in range(5):
        labels = distances(centres).argmin(axis=0)
        members = (labels == np.arange(size)[:, None]) * weights
        centres = members @ x / np.maximum(members.sum(axis=1), 1e-300)[:, None]
    return labels


def separate(u: np.ndarray) -> np.ndarray:
    """Cuts the points into fragments, and joins those with no gap between them."""
    points, back = np.unique(u, axis=0, return_inverse=True)
    some = points[:: len(points) // MOST_SORTED + 1]
    count = min(len(some) // FRAGMENT, MOST_FRAGMENTS)
    if count < 2 <= len(some) // 4:
        count = 2
    if count < 2:
        return np.zeros(len(u), int)
    # Directions in which the points spread no more than noise does would only blur the modes.
    _, values, axes = np.linalg.svd(some, full_matrices=False)
    clear = values > len(some) ** 0.5 + u.shape[1] ** 0.5
    basis = axes[: max(clear.sum(), min(u.shape[1], 4))].T
    x = some @ basis
    labels = cluster(x, np.ones(len(x)), count, np.random.default_rng(0))
    groups = [x[labels == label] for label in np.unique(labels)]
    apart = np.eye(len(groups), dtype=bool)
    while not apart.all():
        centres = np.array(
            [group.mean(axis=0) if len(group) else np.zeros(x.shape[1]) for group in groups]
        )
        distances = np.where(apart, np.inf, ((centres[:, None] - centres) ** 2).sum(axis=2))
        for a, b in zip(
            *np.unravel_index(np.argsort(distances, axis=None), apart.shape), strict=True
        ):
            if apart[a, b]:
                continue
            apart[a, b] = apart[b, a] = True
            if not _gap_between(groups[a], groups[b]):
                groups[a], groups[b] = np.vstack([groups[a], groups[b]]), x[:0]
                apart[a] = apart[:, a] = [
                    i == a or not len(group) for i, group in enumerate(groups)
                ]
                apart[b] = apart[:, b] = True
                break
    owners = np.concatenate([np.full(len(group), i) for i, group in enumerate(filter(len, groups))])
    members = np.vstack(groups)
    nearest = [((members - point) ** 2).sum(axis=1).argmin() for point in points @ basis]
    return owners[nearest][back.ravel()]


def _gap_between(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether the line from one's centre to the other's crosses a stretch that is nearly empty."""
    if min(len(a), len(b)) < 3:
        return False
    middle, axis = (a.mean(axis=0) + b.mean(axis=0)) / 2, a.mean(axis=0) - b.mean(axis=0)
    along = []
    for own, sign in (a, 1), (b, -1):
        # Each point is left out of the centres, or noise in many inputs would look like a gap.
        change = (own.mean(axis=0) - own) / (len(own) - 1)
        along.append(((own - middle - change / 2) * (axis + sign * change)).sum(axis=1))
    low, high, both = np.median(along[1]), np.median(along[0]), np.concatenate(along)
    if (width := (high - low) / (np.linalg.norm(axis) + 1e-300)) < 0.5:  # in standard deviations
        return False
    counts = [np.sum(np.abs(both - at) < (high - low) / 8) for at in np.linspace(low, high, 9)]
    ends = min(max(counts[:2]), max(counts[-2:]))
    return bool(min(counts[2:-2]) < 0.25 * ends and (ends >= LEAST_AT_AN_END or width > WIDE))
