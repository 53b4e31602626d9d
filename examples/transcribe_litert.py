"""Transcribes without TensorFlow, from `countem export --format=litert`.

pip install ai-edge-litert mido soundfile soxr
python examples/transcribe_litert.py litert/model.tflite song.wav song.mid
"""

import json
import os
import sys
import zipfile

from ai_edge_litert.interpreter import Interpreter
from portable import transcribe

if len(sys.argv) != 4:
    sys.exit(__doc__)
model_file, recording, midi_file = sys.argv[1:]
with zipfile.ZipFile(model_file) as archive:
    facts = json.loads(archive.read("metadata.json"))
    finder = Interpreter(model_content=archive.read("passages.tflite")).get_signature_runner()
runner = Interpreter(model_file, num_threads=min(os.cpu_count(), 4)).get_signature_runner()
transcribe(
    recording,
    midi_file,
    lambda audio, cents: runner(audio=audio, tuning_cents=cents),
    lambda audio: finder(audio=audio)["passages"],
    facts,
)
