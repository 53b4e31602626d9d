"""What can be wrong with an audio file, in words that follow its name."""

FETCH_AGAIN = "Copy, download or export it again."
GIVE_AUDIO = "Give WAV, FLAC, MP3, M4A, Ogg or Opus files, or videos."
CONVERT = "Convert it to FLAC or WAV, for example with `ffmpeg -i FILE NAME.flac`."


class AudioFault(Exception):
    """The cause and the remedy. Whoever knows the file's name turns it into an `InputError`."""


def truncated(detail: str) -> AudioFault:
    """The fault of a file that stops early."""
    return AudioFault(f"is truncated or damaged ({detail}). {FETCH_AGAIN}")
