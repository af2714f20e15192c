"""Trims a million lines of text without making a string of each."""

import numpy as np

from hpcipm.arrays import Integers
from hpcipm.mesh.formats.parsing import Damage


class Rows:
    """The first `most` lines of a text that are not blank."""

    def __init__(self, text: bytes, most: int) -> None:
        self._bytes = np.frombuffer(b"\n%b\n%8b" % (text, b""), np.uint8)
        filled = self._bytes > ord(" ")
        edges = np.flatnonzero(filled[1:] != filled[:-1]) + 1
        self._starts, self._ends = edges.reshape(-1, 2).T  # of the words
        before = np.searchsorted(self._starts, np.flatnonzero(self._bytes == ord("\n")))
        counts = np.diff(before)
        lines = np.flatnonzero(counts)[: min(most, len(counts))]
        self._first, self._counts = before[lines], counts[lines]  # each row's words
        self.rest = text[self._ends[before[lines[-1] + 1] - 1] - 1 :] if len(lines) else text

    def __len__(self) -> int:
        return len(self._first)

    def first_words(self) -> tuple[list[str], Integers]:
        """The different ones, up to eight letters of each, and every row's place among them."""
        starts, ends = self._starts[self._first], self._ends[self._first]
        letters = np.lib.stride_tricks.sliding_window_view(self._bytes, 8)[starts]
        letters[np.arange(8) >= (ends - starts)[:, None]] = 0
        words, places = np.unique(letters.view(np.uint64).ravel(), return_inverse=True)
        return [word.decode(errors="replace") for word in words.view("S8")], places

    def cut(self, words: Integers | int, what: str) -> bytes:
        """With only so many words in each row."""
        starts = self._starts[self._first]
        for row in np.flatnonzero(self._counts < words)[:1]:
            line = self._bytes[starts[row] :][:40].tobytes().partition(b"\n")[0].strip()
            raise Damage(f'the row "{line.decode(errors="replace")}" is too short for a {what}')
        ends, text = self._ends[self._first + words - 1], self._bytes.copy()
        text[ends] = ord("\n")
        lengths = np.diff(np.column_stack([starts, ends + 1]).ravel(), prepend=0, append=len(text))
        return text[np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)].tobytes()
