"""Sings a line to a speaker's syllables. A note begins at its vowel."""

import numpy as np
import scipy.ndimage
import soxr
from numpy.random import Generator

from countem_tf.notes import VELOCITY_DB_PER_DECADE, Notes, pitch_to_hz
from countem_tf.synthesis.curves import log_uniform, pick, random_response, wander
from countem_tf.synthesis.instruments import RENDER_RATE_HZ, SUNG
from countem_tf.synthesis.intonation import steady_pitches, sung_pitch
from countem_tf.synthesis.speech import Speaker, Syllable
from countem_tf.synthesis.vibrato import Tremolo, group_of
from countem_tf.synthesis.vocoder import BINS_HZ, FRAME_S, synthesise
from countem_tf.timing import SAMPLE_RATE_HZ

_SILENT_DB = -70.0
# A shorter gap between two notes is sung through.
_SHORTEST_REST_S = 0.06
_VOWEL_ATTACK_FRAMES = 5
# An m or an l is sung: longer than in speech, and nearly as loud as the vowel.
_VOICED_CONSONANT_S = (0.045, 0.17)


def sing(
    rng: Generator,
    line: Notes,
    speaker: Speaker,
    num_samples: int,
    tuning_semitones: float = 0.0,
    *,
    is_alone: bool = False,
) -> tuple[np.ndarray, Notes]:
    """`[num_samples]` at `RENDER_RATE_HZ`, and its notes, each at the key nearest its steady part.

    `line` has one note at a time. A singer who `is_alone` has no other part to keep in tune with.
    """
    times_s = np.arange(int(num_samples / RENDER_RATE_HZ / FRAME_S) + 1) * FRAME_S
    is_joined = np.r_[False, line.onset_s[1:] - line.offset_s[:-1] < _SHORTEST_REST_S]
    melisma_share = pick(rng, (0, 0, 0.1, 0.25, 0.5, 0.8))
    is_slurred = is_joined & (np.diff(line.pitch, prepend=0) != 0)
    is_slurred &= rng.random(len(line)) < melisma_share
    envelope_db, voicing, lead_s, offset_s = _pronounce(
        rng, line, is_joined, is_slurred, speaker, times_s
    )
    pitch, cycles, depth = sung_pitch(
        rng, line, is_slurred, lead_s, times_s, tuning_semitones, is_alone=is_alone
    )
    envelope_db = _vary_timbre(rng, envelope_db, float(np.mean(line.pitch)))
    envelope_db += _dynamics_db(rng, line, times_s)[:, None]
    if rng.random() < 0.35:
        tremolo = Tremolo.draw(rng, SUNG[0].tremolo_db * rng.uniform(0.2, 1))
        groups = group_of(BINS_HZ / pitch_to_hz(np.mean(line.pitch)))
        envelope_db += tremolo.levels_db(cycles, depth)[groups].T
    breath = np.minimum(log_uniform(rng, 0.002, 0.1) * (0.2 + (BINS_HZ / 2000) ** 2), 0.9)
    noise_share = np.maximum(1 - voicing[:, None], breath).astype(np.float32)
    sound = synthesise(rng, envelope_db, noise_share, pitch_to_hz(pitch))
    sound = soxr.resample(sound, SAMPLE_RATE_HZ, RENDER_RATE_HZ)[:num_samples]

    keys = np.rint(steady_pitches(pitch, times_s, line.onset_s, offset_s))
    # A slur to a note so far out of tune that it stays on one key is no new note.
    starts = np.flatnonzero(~is_slurred | (np.diff(keys, prepend=0) != 0))
    ends_s = np.maximum.reduceat(offset_s, starts)
    return sound, Notes.of(line.onset_s[starts], ends_s, keys[starts], line.velocity[starts])


def _pronounce(
    rng: Generator,
    line: Notes,
    is_joined: np.ndarray,
    is_slurred: np.ndarray,
    speaker: Speaker,
    times_s: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Envelopes `[frames, bins]` with vowels at unit power, and voicing `[frames]`.

    Then, `[notes]` each: how long its consonant lasts, and where it ends.
    """
    envelope_db = np.full((len(times_s), len(BINS_HZ)), _SILENT_DB, np.float32)
    voicing, offset_s = np.zeros(len(times_s), np.float32), line.offset_s.copy()
    offset_s[:-1] = np.where(is_joined[1:], line.onset_s[1:], offset_s[:-1])
    onsets, offsets = (np.rint(s / FRAME_S).astype(int) for s in (line.onset_s, offset_s))
    # One syllable throughout, one for each pitch as in solfège, or words.
    words = [_draw_word(rng, speaker) for _ in range(pick(rng, (1, 12, 12, 99, 99, 99)))]
    diction, breath_db = rng.uniform(0.45, 1.1), rng.uniform(-55, -22)
    firsts, lead_s = np.flatnonzero(~is_slurred), np.zeros(len(line))
    for first, last in zip(firsts, np.r_[firsts[1:], len(line)] - 1, strict=True):
        word = words[line.pitch[first] % 12] if len(words) == 12 else pick(rng, words)
        lead = round((word.vowel - word.start) * log_uniform(rng, 0.6, 2.2))
        if is_sung_through := speaker.starts_voiced(word):
            lead = round(log_uniform(rng, *_VOICED_CONSONANT_S) / FRAME_S)
        if first:
            lead = min(lead, (onsets[first] - onsets[first - 1]) * 2 // 5)
        held = max(1, offsets[last] - onsets[first])
        softening = diction * (rng.uniform(0, 0.8) if is_sung_through else 1)
        part_db, part_voicing = _stretch(rng, speaker, word, lead, held, softening)
        lead_s[first] = lead * FRAME_S
        frames = onsets[first] - lead + np.arange(len(part_db))
        inside = (frames >= 0) & (frames < len(times_s))
        envelope_db[frames[inside]], voicing[frames[inside]] = part_db[inside], part_voicing[inside]
        if is_joined[first]:
            offset_s[first - 1] -= FRAME_S * np.sum(part_voicing[:lead] < 0.5)
        elif first and (gap := frames[0] - offsets[first - 1] - 20) > 20:
            # An audible breath, through the coming vowel's formants.
            swell_db = 20 * np.log10(np.hanning(min(gap, 70) + 2)[1:-1, None])
            intake = slice(frames[0] - len(swell_db), frames[0])
            envelope_db[intake] = part_db[lead + held // 2] + swell_db + breath_db
            voicing[intake] = 0
    smooth_db = scipy.ndimage.uniform_filter1d(envelope_db, pick(rng, (3, 3, 5)), axis=0)
    return smooth_db, scipy.ndimage.uniform_filter1d(voicing, 3).clip(0, 1), lead_s, offset_s


def _draw_word(rng: Generator, speaker: Speaker) -> Syllable:
    """Favours syllables that start voiced, whose onsets are the harder to learn."""
    first, second = (pick(rng, speaker.syllables) for _ in range(2))
    return first if speaker.starts_voiced(first) else second


def _stretch(
    rng: Generator, speaker: Speaker, word: Syllable, lead: int, held: int, diction: float
) -> tuple[np.ndarray, np.ndarray]:
    """Envelopes and voicing of `lead` frames of consonant, `held` of vowel, and the word's end."""
    steady, count = word.vowel + _VOWEL_ATTACK_FRAMES, np.arange(held)
    progress = np.clip(
        (count / held) ** rng.uniform(0.6, 3) + 0.1 * wander(rng, count * FRAME_S, 4), 0, 1
    )
    vowel = np.minimum(word.vowel + count, steady + progress * (word.vowel_end - 1 - steady))
    consonant = np.linspace(word.start, word.vowel, lead, endpoint=False)
    frames = np.r_[consonant, vowel, word.vowel_end : word.end]
    whole, fraction = frames.astype(int), (frames % 1).astype(np.float32)[:, None]
    spoken_db = speaker.analysis.envelope_db
    envelope_db = (1 - fraction) * spoken_db[whole] + fraction * spoken_db[whole + 1]
    voicing = speaker.analysis.voicing[whole]

    level_db = 10 * np.log10(np.mean(10 ** (envelope_db / 10), axis=1))
    wanted_db = np.minimum(level_db - level_db[lead : lead + held].max(), 2) * diction
    # Speech fades within a vowel; a sung one is held. The word's end dies away.
    wanted_db[lead : lead + held] *= np.maximum(1 - count / _VOWEL_ATTACK_FRAMES, 0.2)
    wanted_db[lead + held :] -= np.linspace(0, 40, len(frames) - lead - held)
    voicing[lead + 2 : lead + held] = 1
    return envelope_db + (wanted_db - level_db)[:, None], voicing


def _vary_timbre(rng: Generator, envelope_db: np.ndarray, mean_pitch: float) -> np.ndarray:
    """Shifts the formants to suit the mean pitch, and adds a random equalisation."""
    stretch = 2 ** (rng.normal(0, 0.1) + (mean_pitch - 60) / 120)
    bins = np.minimum(np.rint(np.arange(len(BINS_HZ)) / stretch), len(BINS_HZ) - 1).astype(int)
    colour_db = 20 * np.log10(random_response(rng, BINS_HZ, 3, 1.5))
    colour_db += rng.normal(0.5, 3) * np.log2(np.maximum(BINS_HZ, 200) / 400)
    if rng.random() < 0.25:  # the singer's formant
        colour_db += rng.uniform(3, 15) * np.exp(-(((BINS_HZ - 2900) / 500) ** 2))
    elif rng.random() < 0.1:  # humming
        colour_db -= np.minimum(14 * np.log2(np.maximum(BINS_HZ / 400, 1)), 25)
    return envelope_db[:, bins] + colour_db.astype(np.float32)


def _dynamics_db(rng: Generator, line: Notes, times_s: np.ndarray) -> np.ndarray:
    """`[frames]`: each note's level, with swells, and a fall towards its end."""
    note = np.maximum(np.searchsorted(line.onset_s, times_s + 0.02) - 1, 0)
    level_db = VELOCITY_DB_PER_DECADE * np.log10(line.velocity / 127)[note]
    progress = (times_s - line.onset_s[note]) / (line.offset_s - line.onset_s)[note]
    level_db -= (rng.uniform(0, 9) * rng.random(len(line)))[note] * np.clip(progress, 0, 1) ** 2
    level_db += rng.uniform(0.5, 2.5) * (wander(rng, times_s, 3) + 0.4 * wander(rng, times_s, 25))
    return scipy.ndimage.uniform_filter1d(level_db, 9).astype(np.float32)
