PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
AUDIO ?= samples
CLIPS ?= out/clips

.PHONY: demo test test-slow test-windows lint bench table docs

demo: $(VENV)/.has-plot
	$(BIN)/rdcs measure samples/guitar.flac --out-dir out --force
	$(BIN)/rdcs reconstruct out/guitar.npz --method joint --force
	$(BIN)/rdcs compare samples/guitar.flac out/guitar.reconstructed.wav --measurements out/guitar.npz --plot out/guitar.png --force
	$(BIN)/rdcs report samples/guitar.flac --out-dir out --force

test: $(VENV)/.has-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 -m "not slow"

test-slow: $(VENV)/.has-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 -m slow

test-windows:
	.ci/windows

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.has-docs
	$(BIN)/python docs/flags.py
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs out/docs
	@echo "Open out/docs/index.html"

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks.race $(AUDIO)
	$(BIN)/python -m benchmarks.solvers $(AUDIO) --plot out/solvers.png
	$(BIN)/python -m benchmarks.commands $(AUDIO)

table: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks.clips $(CLIPS)
	$(BIN)/python -m benchmarks.headline $(CLIPS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "rdcs needs Python 3.11 or newer; try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
