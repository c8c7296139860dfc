PYTHON ?= python3
DATA ?= ../shared
BIN := .venv/bin

.PHONY: install demo test lint bench accuracy mutations models deploy

install: .venv/.installed

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

demo: install
	$(BIN)/cloudstac demo

test: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: install
	$(BIN)/pip install --quiet --no-deps rio-cloudmask==0.3.0
	$(BIN)/python -m benchmarks.run --shared $(DATA) $(ARGS)

accuracy: install
	$(BIN)/python -m benchmarks.accuracy --shared $(DATA) $(ARGS)

mutations: install
	$(BIN)/python -m benchmarks.mutations $(ARGS)

models: install
	$(BIN)/pip install --quiet --no-deps openvino==2026.5.1  # runs the teacher; --no-deps leaves out its telemetry
	$(BIN)/python models/describe_csmask.py
	$(BIN)/python models/derive_climate.py $(DATA)/data
	$(BIN)/python models/fit_pixels.py $(DATA)/data
	$(BIN)/python models/fit_mfc.py $(DATA)/data
	$(BIN)/python models/fit_svm.py $(DATA)/data
	$(BIN)/python models/fit_fecn.py $(DATA)/data work/fecn
	$(BIN)/python -m benchmarks.accuracy --shared $(DATA) --cards

deploy:
	infra/deploy.sh $(PARAMETERS)
