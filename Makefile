PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
ONE_THREAD = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
PYTEST = $(ONE_THREAD) $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-slow lint rhc docs figures bench study acic acic2019 confounded
.PRECIOUS: $(VENV)/has-%

demo: $(VENV)/has-report
	@$(BIN)/python docs/examples/demo.py

test: $(VENV)/has-test
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/has-test
	$(PYTEST) -m slow

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

rhc: $(VENV)/has-core
	@$(BIN)/python docs/examples/rhc_table.py

docs: $(VENV)/has-docs
	$(BIN)/python -m sphinx -q -W --keep-going -E docs docs/_build/html

figures: $(VENV)/has-report
	$(BIN)/python docs/examples/figures.py

bench: $(VENV)/has-bench
	$(BIN)/python benchmarks/run.py $(ARGS)

study: $(VENV)/has-bench
	$(BIN)/python -m studies.paper $(ARGS)
	$(BIN)/python -m studies.two_arms $(ARGS)
	$(BIN)/python -m studies.clusters $(ARGS)
	$(BIN)/python -m studies.checks $(ARGS)
	$(BIN)/python -m studies.adaptive $(ARGS)
	$(BIN)/python -m studies.many $(ARGS)
	$(BIN)/python -m studies.questions $(ARGS)
	$(BIN)/python -m studies.benefit $(ARGS)
	$(BIN)/python -m studies.panels $(ARGS)
	$(BIN)/python -m studies.trials $(ARGS)
	$(BIN)/python -m studies.warned $(ARGS)
	$(BIN)/python -m studies.mistakes $(ARGS)
	$(BIN)/python -m studies.overlap $(ARGS)
	$(BIN)/python -m studies.counterparts $(ARGS)
	$(BIN)/python -m studies.survival $(ARGS)
	$(BIN)/python -m studies.registry $(ARGS)
	$(BIN)/python -m studies.incomplete $(ARGS)
	$(BIN)/python -m studies.searched_once $(ARGS)
	$(BIN)/python -m studies.survey $(ARGS)
	$(BIN)/python -m studies.influential $(ARGS)
	$(BIN)/python -m studies.benchmarked $(ARGS)
	$(BIN)/python -m studies.report

acic: $(VENV)/has-plot
	$(BIN)/python -m studies.acic "$(DATA)" $(ARGS)

acic2019: $(VENV)/has-plot
	$(BIN)/python -m studies.acic2019 "$(DATA)" $(ARGS)

confounded: $(VENV)/has-plot
	$(BIN)/python -m studies.confounded "$(DATA)" $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# One stamp for each set of extras, so that each target installs only what it needs. The set
# dev includes five of the others.
$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(PIP_OPTIONS) --editable ".$(if $(filter core,$*),,[$*])"
	@touch $@ $(if $(filter dev,$*),$(addprefix $(VENV)/has-,core plot report docs test))
