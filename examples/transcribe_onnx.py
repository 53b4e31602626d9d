"""Transcribes without TensorFlow, from `countem export --format=onnx`.

pip install onnxruntime mido soundfile soxr
python examples/transcribe_onnx.py onnx/model.onnx song.wav song.mid
"""

import base64
import json
import sys

from onnxruntime import InferenceSession
from portable import transcribe

if len(sys.argv) != 4:
    sys.exit(__doc__)
model_file, recording, midi_file = sys.argv[1:]
session = InferenceSession(model_file)
facts = {k: json.loads(text) for k, text in session.get_modelmeta().custom_metadata_map.items()}
finder = InferenceSession(base64.b64decode(facts["passages.onnx"]))


def run(audio, cents):
    names = [output.name for output in session.get_outputs()]
    outputs = session.run(names, {"audio": audio, "tuning_cents": cents})
    return dict(zip(names, outputs, strict=True))


transcribe(recording, midi_file, run, lambda audio: finder.run(None, {"audio": audio})[0], facts)
