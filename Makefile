# Each target sets up the environment that it needs, from wheels alone.
PYTHON ?= python3
VENV ?= .venv
WHEELS = --only-binary :all: --no-binary qstar-coffea
COMMA = ,
# Two test processes fill two cores, so BLAS needs no threads; and their subprocesses start faster with bytecode.
PYTEST = env -u PYTHONDONTWRITEBYTECODE OPENBLAS_NUM_THREADS=1 $(1)/bin/pytest -q

# uv is several times faster; pip takes over where only its own index settings work.
define install
	test -x $(1)/bin/uv || ($(PYTHON) -m venv $(1) && $(1)/bin/python -m pip install -q uv)
	$(1)/bin/uv pip install -q --python $(1)/bin/python --compile-bytecode $(WHEELS) $(2) \
		|| $(1)/bin/python -m pip install -q $(WHEELS) $(2)
	touch $@
endef

.PHONY: demo test compile lint test-dask test-lowest benchmark schemas

demo: $(VENV)/.installed
	$(VENV)/bin/qstar demo

# The loops compile beside the linters; otherwise each test process would compile them for itself.
test: $(VENV)/.installed-dev
	$(MAKE) -j 2 lint compile
	$(call PYTEST,$(VENV)) -n 2 --dist worksteal

compile: $(VENV)/.installed-dev
	env -u PYTHONDONTWRITEBYTECODE PYTHONPATH=tests/startup $(VENV)/bin/python -m compile_loops

lint: $(VENV)/.installed-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check -q .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

# dask-awkward needs an older dask, and so an environment of its own.
test-dask: $(VENV)-dask/.installed
	$(VENV)-dask/bin/python -c "import dask_awkward"
	$(VENV)-dask/bin/pytest -q tests/nanoevents/test_dask_mode.py tests/nanoevents/test_dask_example.py

# The whole suite on the lower bounds of pyproject.toml. Left alone, the newest mplhep would lift matplotlib.
test-lowest: $(VENV)-lowest/.installed
	$(call PYTEST,$(VENV)-lowest) -n 2 --dist worksteal

benchmark: $(VENV)-benchmark/.installed
	$(VENV)-benchmark/bin/python benchmarks/run.py $(ARGS)

schemas: $(VENV)/.installed
	$(VENV)/bin/python schemas/generate.py

$(VENV)/.installed: pyproject.toml
	$(call install,$(VENV),-e .)

$(VENV)/.installed-dev: pyproject.toml
	$(call install,$(VENV),-e '.[dev]')

$(VENV)-dask/.installed: pyproject.toml
	$(call install,$(VENV)-dask,-e '.[dask-awkward]' pytest pytest-timeout hypothesis pyhepmc)

$(VENV)-lowest/.installed: pyproject.toml
	$(call install,$(VENV)-lowest,--resolution lowest-direct -e '.[dev]' 'matplotlib==3.10.0')

$(VENV)-benchmark/.installed: pyproject.toml
	$(call install,$(VENV)-benchmark,-e '.[sim$(COMMA)xrootd]' 'root>=0.1a12')
