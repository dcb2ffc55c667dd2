"""K-Models with a family of your own: cluster users by the Markov chain of their clicks.

python examples/own_family.py
"""

import numpy as np

from karma_stream import KModels

PAGES = ["home", "search", "product", "basket"]


class MarkovChains:
    """An item is a sequence of page numbers, and a model is a matrix of transition chances.

    Every item adds the same few imagined clicks to its own, in `fit` and in `loss` alike. No
    chance is then zero, and `fit` still minimises the sum of `loss`, as K-Models requires.
    """

    def fit(self, items):
        counts = sum(self.counts(item) for item in items)
        return counts / counts.sum(axis=1, keepdims=True)

    def loss(self, item, model):
        return -(self.counts(item) * np.log(model)).sum()

    def counts(self, item):
        counts = np.full((len(PAGES), len(PAGES)), 0.05)
        np.add.at(counts, (item[:-1], item[1:]), 1)
        return counts


def clicks(favourite_next, rng):
    """A user who goes from each page to a favourite next page, six times in ten."""
    pages = [0]
    for _ in range(rng.integers(40, 120)):
        habit = rng.random() < 0.6
        pages.append(favourite_next[pages[-1]] if habit else rng.integers(len(PAGES)))
    return np.array(pages)


rng = np.random.default_rng(0)
buyers, browsers = [1, 2, 3, 0], [1, 2, 1, 2]
users = [clicks(habits, rng) for habits in [buyers] * 25 + [browsers] * 35]

model = KModels(MarkovChains(), n_clusters=2, n_init=3, random_state=0).fit(users)
for label, chances in enumerate(model.models_):
    after_product = PAGES[chances[PAGES.index("product")].argmax()]
    print(f"{(model.labels_ == label).sum()} users mostly go from a product to {after_product}")
