"""Deterministic probabilistic finite-state automata over soft symbols: Li 2021, section 3.2.

A string has a row for each position, which holds the probability of each symbol there.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
from pydantic import BaseModel, PositiveFloat, model_validator

from . import Floats

Word: TypeAlias = tuple[int, ...]

_RESCALE_EVERY = 16


class Automaton(BaseModel, allow_inf_nan=False, defer_build=True):
    words: list[Word]
    """The states. The first is the empty word."""
    chances: list[list[PositiveFloat]]
    """Of each symbol, in each state."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        states, symbols = np.shape(self.chances)
        singles = {word for word in self.words if len(word) == 1}
        known = {(symbol,) for word in self.words for symbol in word}
        alphabet = {(symbol,) for symbol in range(symbols)}
        rooted = self.words[:1] == [()] and all(word[:-1] in self._places for word in self.words)
        if not (rooted and len(self.words) == states and singles == known == alphabet):
            raise ValueError("its states do not fit its chances")
        return self

    @classmethod
    def learn(cls, strings: Sequence[Floats], weights: Floats, cutoff: float, longest: int) -> Self:
        """Words at more than `cutoff` of all positions become states, and so does every symbol.

        Each transition is counted once more than it was seen, so that no string is impossible.
        """
        # No word can reach across a row of zeros into the next string.
        between = np.zeros((1, strings[0].shape[1]))
        text = np.asfortranarray(np.vstack([part for each in strings for part in (between, each)]))
        counts_as = np.repeat(weights / weights.mean(), [len(each) + 1 for each in strings])
        positions = counts_as @ text.sum(axis=1)

        def grow(word: Word, begins_here: Floats) -> Iterator[tuple[Word, Floats]]:
            rest = text[len(word) :]
            followers = begins_here[: len(rest)] @ rest
            yield word, followers + 1
            for symbol, count in enumerate(followers):
                if not word or (count > cutoff * positions and len(word) < longest):
                    yield from grow((*word, symbol), begins_here[: len(rest)] * rest[:, symbol])

        words, followers = zip(*grow((), counts_as), strict=True)
        chances = np.array(followers) / np.sum(followers, axis=1, keepdims=True)
        return cls(words=list(words), chances=chances.tolist())

    def after(self, word: Word, symbol: int) -> Word:
        """The next state: the longest suffix that is one."""
        longer = (*word, symbol)
        return next(longer[cut:] for cut in range(len(longer)) if longer[cut:] in self._places)

    def log_likelihood(self, strings: Floats) -> Floats:
        """The log of the likelihood to be expected of a word drawn from each whole string.

        Rows of ones count for nothing, so they can pad strings to one length.
        """
        reached = np.zeros((*strings.shape[:-2], len(self.words)))
        reached[..., 0] = 1
        total = np.zeros(strings.shape[:-2])
        for first in range(0, strings.shape[-2], _RESCALE_EVERY):
            block = strings[..., first : first + _RESCALE_EVERY, self._last_symbols]
            for allowed in np.moveaxis(block, -2, 0):
                reached = reached @ self._moves * allowed
            mass = reached.sum(axis=-1)
            total += np.log(mass)
            reached /= mass[..., None]
        return total

    def log_probability(self, word: Word) -> float:
        """Of reading just this word from the start."""
        return float(self.log_likelihood(np.eye(len(self.chances[0]))[list(word)]))

    @cached_property
    def _places(self) -> dict[Word, int]:
        return {word: place for place, word in enumerate(self.words)}

    @cached_property
    def _last_symbols(self) -> list[int]:
        """A state is entered by one symbol alone, and the empty word by none."""
        return [word[-1] if word else 0 for word in self.words]

    @cached_property
    def _moves(self) -> Floats:
        """The probability of going from each state to each other."""
        moves = np.zeros((len(self.words), len(self.words)))
        for place, word in enumerate(self.words):
            for symbol, probability in enumerate(self.chances[place]):
                moves[place, self._places[self.after(word, symbol)]] = probability
        return moves


class AutomatonPair(BaseModel, defer_build=True):
    """An automaton of the signal before an event, against one of all other signal."""

    before: Automaton
    otherwise: Automaton

    def log_ratio(self, strings: Floats) -> Floats:
        return self.before.log_likelihood(strings) - self.otherwise.log_likelihood(strings)

    def word_contributions(self, string: Floats) -> dict[Word, float]:
        """Each state's frequency in the string, times the log of its ratio in the two automata."""
        begins_here: dict[Word, Floats] = {(): np.ones(len(string) + 1)}
        for word in self._word_log_ratios:
            begins_here[word] = begins_here[word[:-1]][:-1] * string[len(word) - 1 :, word[-1]]
        return {
            word: float(begins_here[word].sum()) / len(string) * log_ratio
            for word, log_ratio in self._word_log_ratios.items()
        }

    @cached_property
    def _word_log_ratios(self) -> dict[Word, float]:
        """In an order that puts each word after its prefixes."""
        words = sorted({*self.before.words, *self.otherwise.words} - {()})
        return {
            w: self.before.log_probability(w) - self.otherwise.log_probability(w) for w in words
        }
