import re
from pathlib import Path

from setuptools import find_packages, setup

PACKAGE = Path(__file__).with_name("countem_tf").joinpath("__init__.py").read_text(encoding="utf-8")

setup(
    name="countem-tf",
    version=re.search(r'__version__ = "(.+)"', PACKAGE)[1],
    description="Train a music transcriber for your own instrument from note counts (CountEM).",
    long_description=Path(__file__).with_name("README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    python_requires=">=3.11",
    packages=[*find_packages(include=["countem_tf*"]), "countem_tf.configs"],
    package_dir={"countem_tf.configs": "configs"},
    package_data={
        "countem_tf": ["py.typed"],
        "countem_tf.models": ["bundled.keras"],
        "countem_tf.notation": ["beat_network.npz"],
        "countem_tf.report": ["web/*"],
        "countem_tf.studio": ["web/*"],
        "countem_tf.configs": ["*.flags"],
    },
    install_requires=[
        "absl-py>=2.0",
        "av>=19.2",
        "beautifulsoup4>=4.13",
        "filelock>=3.12",
        "h5py>=3.10",
        "jinja2>=3.1",
        "keras>=3.13",
        # An Intel Mac has no TensorFlow after 2.16. See the tfio extra.
        "keras<3.16; sys_platform == 'darwin' and platform_machine == 'x86_64'",
        "matplotlib>=3.8",
        "mido>=1.3.2",
        "mir_eval>=0.8",
        # TensorFlow needs it. This release adds 0.7 s to the start of every command.
        "ml_dtypes!=0.7.0",
        "music21>=10.5",
        "numpy>=1.26",
        "platformdirs>=4.0",
        "pretty_midi>=0.2.11",
        "PyGuitarPro>=0.11",
        "python-calamine>=0.4",
        "scipy>=1.11",
        # That TensorFlow's TensorBoard imports pkg_resources, which later releases lack.
        "setuptools<82; sys_platform == 'darwin' and platform_machine == 'x86_64'",
        "soundfile>=0.13",
        "soxr>=0.5",
        "starlette>=0.50",
        "tensorboard>=2.16",
        "tensorflow>=2.16",
        "tqdm>=4.66",
        "uvicorn>=0.35",
        "verovio>=6.4",
    ],
    extras_require={
        "gpu": ["tensorflow[and-cuda]; sys_platform == 'linux'"],
        # tensorflow-io's last release loads with no later TensorFlow.
        # That TensorFlow needs NumPy 1, under which Keras 3.16 cannot save a model.
        "tfio": ["tensorflow==2.16.*", "tensorflow-io==0.37.1", "keras<3.16", "setuptools<82"],
        # For the tests that compare imported models with PyTorch. Importing needs none of these.
        "torch": ["piano-transcription-inference==0.0.6", "safetensors", "torch>=2.1"],
        # For pre-training on singing whose syllables a Piper voice speaks.
        "speech": ["huggingface_hub>=0.30", "onnxruntime>=1.18"],
        "onnx": ["tf2onnx>=1.17"],
        "microphone": ["sounddevice>=0.5"],
        "dev": [
            "hypothesis",
            "lxml",
            "musicxml",
            "mypy",
            "playwright",
            "pytest",
            "pytest-xdist",
            "ruff",
            "tf2onnx>=1.17",
            "xmlschema",
        ],
    },
    entry_points={"console_scripts": ["countem = countem_tf.cli.main:main"]},
)
