"""Made-up words spoken by a Piper text-to-speech voice, which is fetched from Hugging Face."""

import importlib.util
import json
import re
from pathlib import Path

import numpy as np
import soundfile
import soxr
from numpy.random import Generator

from countem_tf.errors import InputError
from countem_tf.synthesis.curves import pick
from countem_tf.system.atomic import atomic_path
from countem_tf.timing import SAMPLE_RATE_HZ

VOICE_NAME = re.compile(r"([a-z]{2,3})_([A-Z]{2})-(\w+)-(x_low|low|medium|high)")
_REPOSITORY = "rhasspy/piper-voices"
_SPOKEN_S = 120
# IPA symbols. Piper takes these directly, so no dictionary is needed.
_CONSONANTS = (*"ddllllmmnnssfɹɹwjhbptkɡvzʃθð", "tʃ", "dʒ", "st", "bɹ", "fl", "", "")  # noqa: RUF001
_VOWELS = ("ɑː", "ɑː", "iː", "iː", "uː", "ɔː", "oʊ", "eɪ", "aɪ", "æ", "ɛ", "ʌ", "ɜː")  # noqa: RUF001
_ENDINGS = (*[""] * 12, *"nnmlŋstd")
_STRESS = "\N{MODIFIER LETTER VERTICAL LINE}"


def spoken_file(name: str) -> Path:
    """Two minutes of a voice, such as `en_US-john-medium`, kept in Hugging Face's cache."""
    if not all(map(importlib.util.find_spec, ("huggingface_hub", "onnxruntime"))):
        raise InputError(f'--speech_sources={name} needs more packages: pip install ".[speech]"')
    from huggingface_hub import constants

    path = Path(constants.HF_ASSETS_CACHE, "countem-tf", f"{name}.flac")
    if not path.exists():
        audio = speak(name)
        with atomic_path(path) as partial:
            soundfile.write(
                partial, audio * (0.9 / np.abs(audio).max()), SAMPLE_RATE_HZ, format="FLAC"
            )
    return path


def speak(name: str) -> np.ndarray:
    """`[samples]` at 16 kHz."""
    import onnxruntime

    config = json.loads(_fetch(name, ".onnx.json").read_text(encoding="utf-8"))
    onnxruntime.set_seed(0)
    network = onnxruntime.InferenceSession(
        _fetch(name, ".onnx"), providers=["CPUExecutionProvider"]
    )
    ids, rate_hz = config["phoneme_id_map"], config["audio"]["sample_rate"]
    rng, phrases = np.random.default_rng(list(name.encode())), list[np.ndarray]()
    while sum(map(len, phrases)) < _SPOKEN_S * rate_hz:
        # It expects a start sign, a pad after each symbol, and an end sign.
        symbols = [i for symbol in "^" + _phrase(rng) for i in (*ids[symbol], *ids["_"])] + ids["$"]
        inputs = {
            "input": np.array([symbols], np.int64),
            "input_lengths": np.array([len(symbols)], np.int64),
            # Noise in the sound, slowness, and noise in the timing.
            "scales": np.array([0.667, rng.uniform(1, 1.4), 0.8], np.float32),
        }
        if config["num_speakers"] > 1:
            inputs["sid"] = np.zeros(1, np.int64)
        phrases.append(network.run(None, inputs)[0].ravel())
    return soxr.resample(np.concatenate(phrases), rate_hz, SAMPLE_RATE_HZ)


def _phrase(rng: Generator) -> str:
    words = (
        pick(rng, _CONSONANTS) + _STRESS + pick(rng, _VOWELS) + pick(rng, _ENDINGS)
        for _ in range(rng.integers(5, 12))
    )
    return " ".join(words) + "."


def _fetch(name: str, suffix: str) -> Path:
    from huggingface_hub import hf_hub_download

    language, speaker, quality = name.split("-")
    file = f"{language.partition('_')[0]}/{language}/{speaker}/{quality}/{name}{suffix}"
    try:
        return Path(hf_hub_download(_REPOSITORY, file))
    except Exception as error:  # its errors share no base class with those of its HTTP library
        raise InputError(
            f"--speech_sources={name} cannot be fetched from {_REPOSITORY} "
            f"({type(error).__name__}). Check the name and the network, or give recorded speech."
        ) from error
