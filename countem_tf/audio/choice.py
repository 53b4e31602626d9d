"""Which of a recording's sound tracks and channels are heard."""

import logging
import re
from contextlib import suppress

import numpy as np

from countem_tf.audio.faults import AudioFault
from countem_tf.audio.file import AudioFile
from countem_tf.errors import InputError

_PIECE_S, _ENOUGH_PIECES = 0.25, 40
_AUDIBLE_RMS = 0.003  # -50 dB: over the hiss of an input with nothing plugged in
# SMPTE timecode has 1920 to 2400 bits a second. Between its zero crossings, a 0 is one long span
# and a 1 is two short ones. A frame is 64 bits, and then 0011111111111101.
_SPAN_EDGES_S = (150e-6, 340e-6, 620e-6)
_TIMECODE_FRAME = re.compile(rb"(\x02\x02\x01{24}\x02\x01\x01)(?:\x02|\x01\x01){64}\1")
_logger = logging.getLogger(__name__)


def parse_sound(sound: str | None) -> tuple[int, list[int]]:
    """The track's number from 1, or 0, and the channels' indexes from 0. Both may be left out."""
    text = "" if sound is None else str(sound).lower().replace(" ", "")
    text = text.replace("left", "channel1").replace("right", "channel2")
    if not (match := re.fullmatch(r"(?:track([1-9]\d?),?)?(?:channel[1-9]\d{0,2},?)*", text)):
        raise InputError(f"--sound={sound} is not valid. Give left, channel3, track2 or the like.")
    return int(match[1] or 0), sorted({int(n) - 1 for n in re.findall(r"channel(\d+)", text)})


def given_channels(sound: str | None, count: int, name: object) -> list[int]:
    """The indexes of those that `sound` names, among `count`."""
    if (channels := parse_sound(sound)[1]) and channels[-1] >= count:
        raise InputError(
            f"{name}: has no channel {channels[-1] + 1}, only {count}. Change --sound."
        )
    return channels


def choose(file: AudioFile, sound: str | None, name: object) -> tuple[AudioFile, list[int]]:
    """The track and its channels: as given, or else not silence or timecode. Names the others."""
    tracks = [file.track, *file.other_tracks]
    if file.other_tracks and not parse_sound(sound)[0]:
        heard = [(file, _survey(file)[0].max())]
        for opened in file.other_tracks.values():
            with suppress(AudioFault):
                heard.append((other := opened(), _survey(other)[0].max()))
        # The first, unless it has only a click or two.
        file = next(track for track, count in heard if 4 * count >= max(n for _, n in heard))
    if not (channels := given_channels(sound, file.channels, name)):
        music, timecode = _survey(file) if file.channels > 1 else np.zeros((2, 1))
        channels = np.flatnonzero(music >= timecode).tolist() or [int(music.argmax())]
    why = "" if parse_sound(sound)[1] else " (timecode)"
    unused = [f"track{n}" for n in sorted(tracks) if n != file.track]
    unused += [f"channel{i + 1}{why}" for i in range(file.channels) if i not in channels]
    if unused:
        level = logging.INFO if sound else logging.WARNING
        _logger.log(level, "%s: not used: %s. Choose with --sound.", name, ", ".join(unused))
    return file, channels


@np.errstate(all="ignore")  # samples that are not finite are refused later
def _survey(file: AudioFile) -> np.ndarray:
    """`[2, channels]`: how many of the first pieces are other sound, and how many are timecode."""
    counts = np.zeros((2, file.channels), int)
    for block in file.blocks():
        for piece in np.array_split(block, max(1, int(len(block) / file.rate_hz / _PIECE_S))):
            for channel, samples in enumerate(piece.T):
                if samples.std() > _AUDIBLE_RMS:
                    crossings = np.flatnonzero(np.diff(samples > samples.mean()))
                    spans = np.digitize(np.diff(crossings) / file.rate_hz, _SPAN_EDGES_S)
                    is_timecode = _TIMECODE_FRAME.search(spans.astype(np.uint8).tobytes())
                    counts[1 if is_timecode else 0, channel] += 1
            if counts[0].max() >= _ENOUGH_PIECES:
                return counts
    return counts
