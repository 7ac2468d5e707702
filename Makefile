PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint requirements.lock --editable

.PHONY: setup demo test lint bench lock

setup: .venv/.runtime

demo: .venv/.runtime
	$(BIN)/cord run drag_rope --out out/drag_rope

# colcon runs each package's own tests; pytest then runs those that cross packages.
test: lint
	rm -rf build install log
	$(BIN)/colcon build --base-paths src
	$(BIN)/colcon test --base-paths src --python-testing pytest --return-code-on-test-failure \
		--event-handlers console_direct+
	$(BIN)/colcon test-result --all
	$(BIN)/pytest test

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.mujoco
	$(BIN)/python bench/run.py

# Run after changing the dependencies in pyproject.toml. Needs uv.
lock:
	uv pip compile pyproject.toml --extra dev --extra mujoco --universal --python-version 3.11 \
		--fork-strategy fewest --no-annotate --custom-compile-command "make lock" \
		--quiet --output-file requirements.lock

.venv/.runtime: pyproject.toml requirements.lock
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@echo "Installing CORD and its dependencies into .venv"
	$(INSTALL) .
	@touch $@

.venv/.dev .venv/.mujoco: .venv/.%: .venv/.runtime
	$(INSTALL) ".[$*]"
	@touch $@
