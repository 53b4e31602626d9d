"""GuitarSet (Xi et al., 2018): 360 guitar excerpts with notes for each string. It has no split."""

from pathlib import Path

from countem_tf.audio import AUDIO_SUFFIXES
from countem_tf.datasets.corpus import Corpus, by_stem
from countem_tf.datasets.track import Track

_CORPUS = Corpus(
    "GuitarSet",
    "https://zenodo.org/record/3371780",
    "annotation/*.jams and audio_mono-mic/*_mic.wav",
)
_NUM_TRACKS = 360
# The endings of the recordings' names, the preferred first: microphone, then the pickup's kinds.
_SOURCES = ("_mic", "_mix", "_hex_cln", "_hex", "")


def load(root: Path) -> list[Track]:
    """Every track, all from one source. Folder names do not matter.

    Known errors stay, as in published figures: `04_BN3-154-E_comp` is 0.409 s late,
    `04_Jazz1-200-B_comp` is 0.309 s late, and `02_Funk2-119-G_comp` has a note twice.
    """
    files = _CORPUS.files(root)
    annotations, audio = by_stem(files, (".jams",)), by_stem(files, AUDIO_SUFFIXES)
    if not annotations:
        raise _CORPUS.absent(root, "no .jams files")
    source = next((s for s in _SOURCES if any(name + s in audio for name in annotations)), "_mic")
    recorded = {stem.removesuffix(source) for stem in audio if source and stem.endswith(source)}
    names = sorted({*annotations, *recorded})
    missing = [f"{name}.jams" for name in names if name not in annotations]
    missing += [f"{name}{source}.wav" for name in names if name + source not in audio]
    if missing:
        raise _CORPUS.incomplete(root, missing)
    _CORPUS.warn_of_size(root, len(names), _NUM_TRACKS)
    tracks = [Track(name, audio[name + source], annotations[name], aligned=True) for name in names]
    return _CORPUS.complete(root, tracks)
