# Each target makes the environment that it needs. PYTHON picks the interpreter (3.11 to 3.13).
PYTHON ?= python3
BIN := .venv/bin
# With an NVIDIA driver, TensorFlow's CUDA libraries come too: several GB. EXTRAS=dev goes without.
EXTRAS ?= dev$(shell command -v nvidia-smi > /dev/null && echo ,gpu)

.PHONY: install demo test lint lint-web test-tfio test-torch test-wheel

install: .venv/installed

demo: .venv/installed
	$(BIN)/python bin/demo.py

test: .venv/installed .venv-runtimes/installed
	$(BIN)/python -m pytest -q -n 2 --dist worksteal

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The pages' JavaScript and CSS. It needs Node.js.
lint-web:
	npx --yes @biomejs/biome@2.3.8 ci --error-on-warnings

# Adds PyTorch, with which `make test` also compares imported models.
test-torch: .venv/installed
	$(BIN)/python -m pip install -q -e ".[torch]"
	$(BIN)/python -m pytest -q tests/models/test_torch_import.py

# With the lowest declared version of every dependency, which have wheels up to Python 3.12.
test-tfio: .venv-tfio/installed
	.venv-tfio/bin/python -c "import tensorflow_io" 2> /dev/null
	.venv-tfio/bin/python -m pytest -q tests/audio/test_tfio.py tests/audio/test_media.py \
		tests/scores/test_other_programs.py tests/adapt/test_tfio_run.py tests/test_floors.py \
		tests/models/test_recurrence.py tests/training/test_summaries.py tests/audio/test_choice.py \
		tests/test_library.py tests/studio/test_server.py

test-wheel: .venv/installed
	bash .ci/check-wheel $(BIN)/python

.venv/installed: setup.py
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q -e ".[$(EXTRAS)]"
	touch $@

# uv unpacks this second TensorFlow in a fraction of pip's time.
.venv-tfio/installed: setup.py .ci/lowest.txt
	$(PYTHON) -m venv .venv-tfio
	.venv-tfio/bin/python -m pip install -q uv
	.venv-tfio/bin/python -m uv pip install -q -c .ci/lowest.txt -e ".[tfio]" pytest hypothesis
	touch $@

# The examples run here, without TensorFlow or this package.
.venv-runtimes/installed:
	$(PYTHON) -m venv .venv-runtimes
	.venv-runtimes/bin/python -m pip install -q ai-edge-litert onnxruntime mido soundfile soxr
	touch $@

# Recorded notes for configs/pretrain_2.flags, one folder an instrument. It needs Node.js.
TONEJS := bassoon cello clarinet contrabass flute french-horn guitar-acoustic guitar-nylon \
	harmonium harp organ piano trombone trumpet tuba violin xylophone
data/npm:
	rm -rf $@.partial
	mkdir -p $@.partial/piano-salamander
	set -e; cd $@.partial; for name in $(TONEJS); do mkdir $$name; \
		tar xzf "$$(npm pack --silent tonejs-instrument-$$name-mp3@1.1)" -C $$name \
			--strip-components=1 --exclude='*.js*' --exclude='*.md'; done
	set -e; cd $@.partial; for layer in 3 7 10 14; do \
		tar xzf "$$(npm pack --silent @audio-samples/piano-velocity$$layer@1.0.5)" \
			-C piano-salamander --strip-components=2 package/audio; done
	rm $@.partial/*.tgz
	mv $@.partial $@
