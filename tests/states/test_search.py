"""The parts of the search for states, against naive versions."""

from itertools import groupby, product

import numpy as np
import pytest

from karma_stream.states.filter_bank import FilterBank
from karma_stream.states.piece_problem import PieceProblem, members_of
from karma_stream.states.state_search import StateSearch
from karma_stream.states.viterbi import best_path


@pytest.mark.parametrize(("price", "least"), [(0, 1), (1.5, 1), (0.5, 2), (0, 3), (1, 9)])
def test_the_path_is_the_best_of_all(rng, price, least):
    def cost(path):
        runs = [len(list(run)) for _, run in groupby(path)]
        total = losses[range(7), path].sum() + price * len(runs)
        return total if min(runs) >= min(least, 7) else np.inf

    for losses in rng.normal(size=(4, 7, 3)):
        best = min(map(cost, product(range(3), repeat=7)))
        assert cost(best_path(losses, price, least)) == pytest.approx(best)


def test_a_piece_is_left_out_of_its_own_state(rng):
    points, labels = rng.normal(size=(9, 4)), np.repeat([0, 1], [4, 5])
    losses = PieceProblem(points, np.zeros(9), 1).losses(members_of(labels))
    for piece, state in product(range(9), range(2)):
        members = np.flatnonzero(labels == state)
        among = [points[a] @ points[b] for a, b in product(members, members) if a != b]
        others = points[members[members != piece]].mean(axis=0)
        assert losses[piece, state] == pytest.approx(np.mean(among) - 2 * points[piece] @ others)


def test_the_filters_are_dilated_convolutions(rng):
    bank, samples = FilterBank.drawn(20, rng.normal(size=(8, 3, 60))), rng.normal(size=(3, 90))
    outputs = bank.outputs(samples)
    assert len(set(bank.dilations)) > 3
    for dilation, weights, found in zip(bank.dilations, bank.weights, outputs, strict=True):
        centres = np.arange(bank.reach, 90 - bank.reach)
        naive = sum(weights[tap] @ samples[:, centres + (tap - 2) * dilation] for tap in range(5))
        assert found == pytest.approx(naive, abs=1e-4)


def test_two_states_that_are_alike_become_one(rng):
    truth = np.repeat(np.arange(12) % 2, 20)
    signatures = (rng.normal(size=(240, 6)) + 5 * truth[:, None]).astype(np.float32)
    search = StateSearch(signatures, np.ones(6, np.float32), np.arange(1), np.zeros(240), 4)
    search.labels = np.where((truth == 1) & (np.arange(240) > 120), 2, truth)
    search.run(None, False, lambda: None)
    assert search.labels.tolist() == truth.tolist()
