# Needs only make and Python 3.11 or later. Every target sets up what it needs in .venv.

PYTHON ?= $(firstword $(foreach name,python3 python3.13 python3.12 python3.11 python,$(shell \
	$(name) -c 'import sys; sys.version_info >= (3, 11) and print("$(name)")' 2>/dev/null)))
VENV ?= .venv
PY := $(VENV)/bin/python
INSTALL := -m pip install --quiet --disable-pip-version-check
PYTEST := $(PY) -m pytest --numprocesses 2 --dist loadfile
UV := $(PY) -m uv
FLOOR_PYTEST := PYTHONPATH="$(CURDIR)" .venv-floors/bin/python -m pytest --numprocesses 2 \
	--dist loadfile -m "not slow"
ESTIMATE_TESTS := tests/estimation tests/video tests/faces tests/cli/test_estimate_command.py
LATEST_TESTS := tests/models/test_onnx.py tests/methods/test_export.py tests/training/test_loop.py \
	tests/synth/test_online.py tests/cli/test_estimate_command.py tests/core/test_xla_flags.py
PYTHON_312 ?= $(firstword $(foreach name,python3.12 python3.13 python3.14 $(PYTHON),$(shell \
	$(name) -c 'import sys; sys.version_info >= (3, 12) and print(sys.executable)' 2>/dev/null)))
COMPILE := $(UV) pip compile pyproject.toml --universal --no-header --no-annotate --quiet

# Without its bytecode, each of the tests' processes would compile jaxppg's source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-slow test-floors test-floors-all test-latest
.PHONY: check-wheels lint docs benchmarks peer lock

run: $(VENV)/.has-run
	$(PY) launch.py --config configs/quickstart.py --workdir runs/quickstart

test: $(VENV)/.has-test
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.has-dev
	$(PYTEST) -m slow

# The oldest releases that pyproject.toml allows. As on Windows, array-record is absent.
test-floors: .venv-floors/.has-floors
	$(UV) pip uninstall --quiet --python .venv-floors array-record
	$(FLOOR_PYTEST) $(ESTIMATE_TESTS)

test-floors-all: .venv-floors/.has-floors
	$(UV) pip sync --quiet --python .venv-floors requirements-floors.lock
	$(FLOOR_PYTEST)

.venv-floors/.has-floors: requirements-floors.lock | $(VENV)/.has-dev
	$(UV) venv --quiet --clear --python $(PY) .venv-floors
	$(UV) pip sync --quiet --python .venv-floors requirements-floors.lock
	@touch $@

# The newest JAX, which needs Python 3.12. Where there is none, micromamba gets one from conda-forge.
test-latest: .venv-latest/.has-latest
	PYTHONPATH="$(CURDIR)" .venv-latest/bin/python -m pytest --numprocesses 2 --dist loadfile \
		$(LATEST_TESTS) -k "not slow or shipped_network or physmamba"

.venv-latest/.has-latest: requirements-latest.lock | $(VENV)/.has-dev
	@test -n "$(PYTHON_312)" || command -v micromamba >/dev/null \
		|| { echo "Found neither Python 3.12 nor micromamba. Use PYTHON_312=/its/path."; exit 1; }
	test -n "$(PYTHON_312)" || test -x .python-312/bin/python || micromamba create --quiet --yes \
		--prefix "$(CURDIR)/.python-312" --override-channels --channel conda-forge python=3.12
	$(UV) venv --quiet --clear --python "$(or $(PYTHON_312),.python-312/bin/python)" .venv-latest
	$(UV) pip sync --quiet --python .venv-latest requirements-latest.lock
	@touch $@

check-wheels: $(VENV)/.has-dev
	$(PY) .ci/check_wheels.py

lint: $(VENV)/.has-dev
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(PY) -m mypy

docs: $(VENV)/.has-dev
	$(PY) -m mkdocs build --strict

benchmarks: $(VENV)/.has-export
	$(PY) -m benchmarks

# open-rppg, for the benchmarks. It asks for the OpenCV that needs a display, so that is swapped.
peer:
	$(call new-environment,.venv-peer)
	.venv-peer/bin/python $(INSTALL) open-rppg==0.1.1 "setuptools<80"
	.venv-peer/bin/python -m pip uninstall --quiet --yes opencv-python opencv-python-headless
	.venv-peer/bin/python $(INSTALL) opencv-python-headless

# Keeps the locked versions where pyproject.toml allows. Delete the file first to upgrade them.
lock: $(VENV)/.has-run
	$(PY) $(INSTALL) uv
	$(COMPILE) --python-version 3.11 --extra dev -o requirements.lock
	$(COMPILE) --python-version 3.11 --extra test --resolution lowest-direct -o requirements-floors.lock
	$(COMPILE) --python-version 3.12 --extra test -o requirements-latest.lock

.PRECIOUS: $(VENV)/.has-%
$(VENV)/.has-%: pyproject.toml requirements.lock | $(VENV)/.created
	@echo "Installing jaxppg's dependencies in $(VENV). The first time takes a few minutes."
	$(PY) $(INSTALL) --constraint requirements.lock --editable ".$(if $(filter-out run,$*),[$*])"
	@touch $@

$(VENV)/.created:
	$(call new-environment,$(VENV))
	@touch $@

# Debian's Python cannot put pip in a new environment, so its own pip does that if it has one.
define new-environment
	@test -n "$(PYTHON)" || { echo "Found no Python 3.11 or later. Use PYTHON=/its/path."; exit 1; }
	$(PYTHON) -m venv --without-pip $(1)
	@$(1)/bin/python -m ensurepip >/dev/null 2>&1 \
		|| $(PYTHON) -m pip --python $(1)/bin/python install --quiet pip \
		|| { echo "$(PYTHON) has no pip. On Debian or Ubuntu, install python3-venv."; exit 1; }
endef
