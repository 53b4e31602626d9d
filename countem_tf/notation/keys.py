"""Key signatures, and the spelling of each note.

Both count in fifths: F is -1, C is 0 and F sharp is 6, as a note or as a major key's signature.
"""

import re
from typing import NamedTuple

import numpy as np

from countem_tf.errors import InputError
from countem_tf.notes import Notes

LETTERS = "FCGDAEB"
# Each semitone's share of the notes, from the tonic up: the triad, the scale, and the rest.
_MAJOR = np.array([19, 1, 13, 1, 15, 11, 2.5, 19, 1.2, 9, 1.3, 9])
_MINOR = np.array([19, 1.5, 11, 14, 1.5, 11, 2, 19, 8, 2.5, 4, 7])
# What a change costs, in nats: of the key in which notes are spelt, and of the signature.
_MODULATION, _NEW_SIGNATURE = 8.0, 160.0
_NAME = re.compile(r"([a-g]) ?(#|b|sharp|flat|) ?(major|maj|minor|min|m|)")


class Key(NamedTuple):
    """A signature, in sharps or in flats below zero, and a mode."""

    sharps: int
    is_minor: bool = False

    def __str__(self) -> str:
        sign, letter = divmod(self.sharps + 3 * self.is_minor + 1, 7)
        return LETTERS[letter] + ("", "#", "b")[sign] + (" minor" if self.is_minor else " major")


_KEYS = [Key(sharps) for sharps in range(-5, 7)] + [Key(sharps, True) for sharps in range(-6, 6)]
_TONICS = np.array([(7 * key.sharps + 9 * key.is_minor) % 12 for key in _KEYS])
_LOG_SHARES = np.log(
    [np.roll(_MINOR if k.is_minor else _MAJOR, t) for k, t in zip(_KEYS, _TONICS, strict=True)]
)
_LOG_SHARES -= np.log(np.exp(_LOG_SHARES).sum(axis=1, keepdims=True))


def parse_key(text: str) -> Key:
    """From `Bb`, `F#m` or `C sharp minor`."""
    plain = re.sub(r"[\s_-]+", " ", text.replace("♯", "#").replace("♭", "b")).strip()
    if match := _NAME.fullmatch(re.sub("(?<=.)M$", "maj", plain).lower()):
        letter, sign, mode = match.groups()
        is_minor = mode in ("m", "min", "minor")
        tonic = LETTERS.index(letter.upper()) - 1 + 7 * bool(sign) * (-1) ** (sign[:1] in "bf")
        if abs(sharps := int(tonic) - 3 * is_minor) <= 7:
            return Key(sharps, is_minor)
    raise InputError(f"--key={text} is no key with a signature. Give one such as G, Bb or F#m.")


def find_keys(notes: Notes, bar: np.ndarray) -> dict[int, Key]:
    """The signatures, by the bar in which each begins. `bar` is `[notes]`, from 0.

    Music that moves to a neighbouring key keeps its signature, which is that of the key in which
    it begins and ends.
    """
    fits = _fits(notes, bar)
    path = best_path(-fits, _NEW_SIGNATURE)
    starts = [0]
    for start in (np.flatnonzero(np.diff(path)) + 1).tolist():
        if 2 < (_KEYS[path[start]].sharps - _KEYS[path[starts[-1]]].sharps) % 12 < 10:
            starts.append(start)
    keys: dict[int, Key] = {}
    for start, stop in zip(starts, [*starts[1:], len(fits)], strict=True):
        own = np.flatnonzero((bar >= start) & (bar < stop))
        edges = np.r_[own[:40], own[-40:]]
        fit = _LOG_SHARES[:, notes.pitch[own] % 12].mean(axis=1)
        fit += 0.5 * _LOG_SHARES[:, notes.pitch[edges] % 12].mean(axis=1)
        fit += 0.1 * (notes.pitch[own[-6:]].min() % 12 == _TONICS)
        fit -= 1e-3 * np.abs([key.sharps for key in _KEYS])
        key = _KEYS[fit.argmax()]
        if not keys:
            keys[start] = key
        elif (key.sharps - (before := [*keys.values()][-1].sharps)) % 12:
            # Among flats, F sharp major is G flat.
            is_flipped = abs(key.sharps) == 6 and key.sharps * before < 0
            keys[start] = Key(-key.sharps if is_flipped else key.sharps, key.is_minor)
    return keys


def spell(notes: Notes, bar: np.ndarray, keys: dict[int, Key]) -> np.ndarray:
    """`[notes]`: each one's name, in fifths from C.

    It is the one nearest the key of the moment. A note outside that key is a leading note if the
    semitone above follows it.
    """
    local = best_path(-_fits(notes, bar), _MODULATION)[bar]
    signature = np.array([key.sharps for key in keys.values()])
    signature = signature[np.searchsorted(list(keys), bar, "right") - 1]
    sharps, is_minor = np.array(_KEYS)[local].T
    sharps = signature + (sharps - signature + 6) % 12 - 6
    flattest = sharps - 3 + is_minor
    fifths = flattest + (7 * notes.pitch - flattest) % 12
    rises, falls = (_wait_s(notes, step) for step in (1, -1))
    fifths += 12 * ((fifths < sharps - 1) & (rises < np.minimum(falls, 0.6)))
    fifths -= 12 * ((fifths > sharps + 6 + 2 * is_minor) & (falls < np.minimum(rises, 0.6)))
    # A chord cannot have both A and A sharp on one line: the stranger to the key moves.
    is_clash = (np.abs(np.diff(fifths)) == 7) & (np.abs(np.diff(notes.pitch)) == 1)
    for index in np.flatnonzero(is_clash & (np.diff(notes.onset_s) < 0.05)):
        strangeness = fifths[index : index + 2] - sharps[index] - 2
        moved = np.abs(strangeness).argmax()
        fifths[index + moved] -= 12 * np.sign(strangeness[moved])
    return fifths - 12 * (fifths > 15) + 12 * (fifths < -11)


def best_path(costs: np.ndarray, change: float) -> np.ndarray:
    """`[steps]`: the cheapest states through `costs`, `[steps, states]`, if a change costs this."""
    totals = costs.astype(float)
    for step in range(1, len(costs)):
        totals[step] += np.minimum(totals[step - 1], totals[step - 1].min() + change)
    path = [totals[-1].argmin()]
    for total in totals[-2::-1]:
        path.append(path[-1] if total[path[-1]] <= total.min() + change else total.argmin())
    return np.array(path[::-1])


def _fits(notes: Notes, bar: np.ndarray) -> np.ndarray:
    """`[bars, 24]`: the log likelihood of each bar's notes in each key."""
    counts = np.zeros((bar.max() + 1, 12))
    np.add.at(counts, (bar, notes.pitch % 12), 1)
    return counts @ _LOG_SHARES.T


def _wait_s(notes: Notes, step: int) -> np.ndarray:
    """`[notes]`: the time until the pitch that many semitones up is next struck."""
    lane_s = notes.onset_s[-1] - notes.onset_s[0] + 10
    struck_s = notes.pitch * lane_s + notes.onset_s
    wanted_s, struck_s = struck_s + step * lane_s, np.r_[np.sort(struck_s), np.inf]
    return struck_s[np.searchsorted(struck_s, wanted_s + 0.03)] - wanted_s
