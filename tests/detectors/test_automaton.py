"""Li's automaton against the definitions, worked out by listing every word."""

from itertools import product
from math import prod

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.recordings import real_ecg
from wardbeat.models.early_warning.automaton import Automaton, AutomatonPair
from wardbeat.models.early_warning.symbols import (
    WAVEFORM_SYMBOLS,
    beat_string,
    ecg_levels,
    usual_rr_s,
    waveform_string,
)

LONGEST = 3
seeds, alphabets = st.integers(0, 10_000), st.integers(2, 3)


def soft(rng, length, symbols):
    return rng.dirichlet(np.full(symbols, 0.5), length)


def chance_of(word, rows):
    return prod(row[symbol] for row, symbol in zip(rows, word, strict=True))


def frequency(word, strings, weights):
    return sum(
        weight * chance_of(word, string[at : at + len(word)])
        for string, weight in zip(strings, weights, strict=True)
        for at in range(len(string) - len(word) + 1)
    )


def likelihood(automaton, word):
    state, total = (), 1.0
    for symbol in word:
        total *= automaton.chances[automaton.words.index(state)][symbol]
        state += (symbol,)
        while state not in automaton.words:
            state = state[1:]
    return total


def learned(*strings, cutoff=0.05):
    return Automaton.learn(strings, np.ones(len(strings)), cutoff, LONGEST)


@given(seeds, alphabets, st.floats(0.01, 0.4))
def test_states_are_the_frequent_words_and_chances_follow_their_counts(seed, symbols, cutoff):
    rng = np.random.default_rng(seed)
    strings, weights = [soft(rng, length, symbols) for length in (1, 5, 8)], [0.5, 2, 0.5]
    automaton = Automaton.learn(strings, np.array(weights), cutoff, LONGEST)
    least = cutoff * np.dot(weights, [1, 5, 8])
    assert set(automaton.words) == {
        word
        for length in range(LONGEST + 1)
        for word in product(range(symbols), repeat=length)
        if length < 2 or frequency(word, strings, weights) > least
    }
    for word, chances in zip(automaton.words, automaton.chances, strict=True):
        counts = [1 + frequency((*word, symbol), strings, weights) for symbol in range(symbols)]
        assert chances == pytest.approx(np.divide(counts, sum(counts)))


@given(seeds, alphabets, st.integers(1, 5))
def test_the_score_is_the_expected_likelihood_over_every_word(seed, symbols, length):
    rng = np.random.default_rng(seed)
    pair = learned(soft(rng, 30, symbols)), learned(soft(rng, 30, symbols))
    string, words = soft(rng, length, symbols), list(product(range(symbols), repeat=length))
    before, otherwise = (
        sum(chance_of(word, string) * likelihood(automaton, word) for word in words)
        for automaton in pair
    )
    assert pair[0].log_likelihood(string) == pytest.approx(np.log(before))
    contrast = AutomatonPair(before=pair[0], otherwise=pair[1])
    assert contrast.log_ratio(string) == pytest.approx(np.log(before / otherwise))
    padded = np.vstack([string, np.ones((20, symbols))])
    assert contrast.log_ratio(padded) == pytest.approx(np.log(before / otherwise))


def test_a_long_string_does_not_underflow():
    rng = np.random.default_rng(0)
    automaton, word = learned(soft(rng, 50, 3)), rng.integers(3, size=2000).tolist()
    assert automaton.log_probability(word[:200]) == pytest.approx(
        np.log(likelihood(automaton, word[:200]))
    )
    assert -3000 < automaton.log_probability(word) < -2000


def test_the_word_that_sets_the_classes_apart_explains_the_score():
    pairs, singles = np.eye(2)[[0, 0, 1, 1] * 50], np.eye(2)[[0, 0, 0, 1] * 50]
    words = AutomatonPair(before=learned(pairs), otherwise=learned(singles)).word_contributions(
        pairs
    )
    assert max(words, key=words.get) in {(1, 1), (1, 1, 0), (0, 1, 1)}
    assert words[0, 0, 0] == 0


def test_beats_become_symbols_by_their_class_and_timing():
    rr_s = np.array([0.8] * 8 + [0.5, 1.1] + [0.8] * 8 + [0.5, 1.1] + [0.8] * 8)
    string = beat_string(rr_s, usual_rr_s(rr_s), np.arange(len(rr_s)) == 18)
    assert "".join("VELSF."[at] for at in string.argmax(axis=1)) == "........EL........VL........"


def test_nine_symbols_are_the_product_of_ecg_and_activity_whatever_the_gain():
    ecg_mv = np.interp(np.arange(2500) / 250, np.arange(3600) / 360, real_ecg()[0])
    levels = ecg_levels(ecg_mv)
    assert ecg_levels(3 - 0.2 * ecg_mv) == pytest.approx(levels, abs=1e-3)
    assert np.count_nonzero(np.diff(levels > 0.7)) / 2 == 11  # The annotated beats.
    assert waveform_string(levels, np.linspace(0, 0.1, 50)).sum(axis=1) == pytest.approx(1)
    (row,) = waveform_string(np.array([0.65]), np.array([0.04]))
    assert {name: share for name, share in zip(WAVEFORM_SYMBOLS, row, strict=True) if share} == (
        pytest.approx(
            {
                "peak/active": 0.375,
                "wave/active": 0.125,
                "peak/stirring": 0.375,
                "wave/stirring": 0.125,
            }
        )
    )
