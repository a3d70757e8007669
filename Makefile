PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PACKAGES := engine schemas streaming batch cli
# Or each of the hundreds of processes that the tests start would compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint typecheck imports wheel-check schemas clean

demo: $(VENV)/.with-demo
	@$(BIN)/bubblewatch demo $(ARGS)

# Tests with servers mostly wait, so three processes suit two cores as well.
test: $(VENV)/.with-test
	$(BIN)/pytest --numprocesses=3 --dist=loadfile --no-loadscope-reorder $(ARGS)

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

typecheck: $(VENV)/.with-test $(VENV)/.with-lint $(VENV)/typecheck
	MYPYPATH=$(VENV)/typecheck $(BIN)/mypy --strict $(PACKAGES:%=--package bubblewatch.%)

imports: $(VENV)/.with-lint $(VENV)/typecheck
	PYTHONPATH=$(VENV)/typecheck $(BIN)/lint-imports

wheel-check: | $(BIN)/python
	.ci/check-wheel

schemas: $(VENV)/.with-demo
	$(BIN)/python -m bubblewatch.schemas.generate
	$(BIN)/python -m bubblewatch.streaming.state.layouts
	$(BIN)/python -m docs.api_reference

clean:
	rm -rf $(VENV) build dist *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# One stamp an extra, so that the demo does not wait for the test tools. Few of the installed modules are ever
# imported, and compiling them all would take minutes.
.PRECIOUS: $(VENV)/.with-%
$(VENV)/.with-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable ".[$*]"
	@touch $@

# Static tools do not follow an editable install's import hook, so they get a tree of links.
$(VENV)/typecheck: | $(BIN)/python
	mkdir -p $@/bubblewatch
	for package in $(PACKAGES); do ln -sfn ../../../$$package $@/bubblewatch/$$package; done
