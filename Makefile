# Each target builds the virtual environment that it needs.
PYTHON ?= python3

.PHONY: demo test lint

demo: .venv-examples/installed
	@.venv-examples/bin/python examples/demo.py

test: .venv-dev/installed
	.venv-dev/bin/python -m pytest -n 2 $(ARGS)

lint: .venv-dev/installed
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy sigtest

# The part after ".venv-" names the extra to install.
.PRECIOUS: .venv-%/installed
.venv-%/installed: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --editable ".[$*]"
	touch $@
