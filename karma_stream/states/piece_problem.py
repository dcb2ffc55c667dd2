"""Pieces in their order of time, as a problem for the K-Models loop."""

from functools import cached_property
from typing import Self

import numpy as np

from karma_stream.batch.alternation import settle
from karma_stream.batch.problem import Problem, picked
from karma_stream.states.viterbi import best_path

# The price of a switch, in standard deviations of a piece's regret. From 3 to 6 did equally well.
_PRICE = 5.0
# Few pieces change their state after this many rounds.
_ROUNDS = 3
_MEAN_DEVIATION_TO_SD = np.sqrt(np.pi / 2)
# Keeps a tie between two states from becoming a switch.
_LEAST_PRICE = 1e-6


class PieceProblem(Problem):
    """A piece's loss is its squared distance from the mean of a state's other pieces.

    So a model is a row that marks the state's pieces, as in kernel k-means. `recordings` numbers
    each piece's recording, and a state lasts for at least `least` pieces.
    """

    def __init__(self, points: np.ndarray, recordings: np.ndarray, least: int) -> None:
        self.points, self.recordings, self.least, self.size = points, recordings, least, len(points)

    @cached_property
    def squares(self) -> np.ndarray:
        return np.einsum("ij,ij->i", self.points, self.points).astype(float)

    def take(self, rows: np.ndarray) -> Self:
        """Some of the pieces, about their own mean."""
        points = self.points[rows]
        points -= points.mean(axis=0, dtype=float)
        return type(self)(points, self.recordings[rows], self.least)

    def settled(self, labels: np.ndarray) -> np.ndarray:
        """The labels that the loop comes to from these. A state that loses its pieces is gone."""
        return settle(self, members_of(labels), max_iter=_ROUNDS, rough=True).labels

    def losses(self, members: np.ndarray) -> np.ndarray:
        """With no product of a piece with itself, a state of few pieces has no advantage."""
        sums, counts = members @ self.points, members.sum(axis=1, dtype=float)
        among = np.square(sums, dtype=float).sum(axis=1) - members @ self.squares
        products = self.points @ sums.T - self.squares[:, None] * members.T
        pairs, others = np.maximum(counts * (counts - 1), 1), np.maximum(counts - members.T, 1)
        return among / pairs - 2 * products / others

    def assign(self, models: np.ndarray) -> tuple[np.ndarray, float]:
        losses = self.losses(models)
        price = switch_price(losses, models)
        each = np.split(losses, np.flatnonzero(np.diff(self.recordings)) + 1)
        labels = np.concatenate([best_path(own, price, self.least) for own in each])
        return labels, float(
            picked(losses, labels).sum() + price * np.count_nonzero(np.diff(labels))
        )

    def improve(self, labels: np.ndarray, models: np.ndarray, fully: bool) -> np.ndarray:
        return members_of(labels)

    def negligible(self, loss: float) -> float:
        """The price changes with the models, so a loss that rises is no sign of the end."""
        return -np.inf


def members_of(labels: np.ndarray) -> np.ndarray:
    return (labels == np.arange(labels.max() + 1)[:, None]).astype(np.float32)


def switch_price(losses: np.ndarray, members: np.ndarray) -> float:
    """From the noise in each piece's regret: its loss under the nearest rival, less its own."""
    labels = members.argmax(axis=0)
    regrets = losses - picked(losses, labels)[:, None]
    means = members @ regrets / np.maximum(members.sum(axis=1), 1)[:, None]
    rivals = np.where(np.eye(len(means), dtype=bool), np.inf, means).argmin(axis=1)[labels]
    deviation = np.abs(picked(regrets, rivals) - means[labels, rivals]).mean()
    return max(_PRICE * _MEAN_DEVIATION_TO_SD * float(deviation), _LEAST_PRICE)
