# `make demo` and `make test` build their own environment in .venv.
# With DOLFINx already installed, skip that: `make test PYTHON=python3`.

export OMP_NUM_THREADS ?= 1
export OPENBLAS_NUM_THREADS ?= 1

ifndef PYTHON
PYTHON := .venv/bin/python
ENVIRONMENT := .venv/.installed
endif

.PHONY: demo test test-all lint docs bench environment clean

demo: $(ENVIRONMENT)
	$(PYTHON) demos/door_seal.py

# These need both cores, and find their forms compiled by the others.
ON_RANKS := tests/test_parallel.py $(wildcard tests/*/test_*on_ranks.py)

test: $(ENVIRONMENT)
	$(PYTHON) -m pytest -n 2 --dist worksteal $(addprefix --ignore=,$(ON_RANKS)) $(CASES)
	$(PYTHON) -m pytest $(ON_RANKS) $(CASES)

# Also the costly cases, with differences for every parameter.
test-all: CASES := --all
test-all: test

# mypy needs over ten minutes with the types of NumPy 2.6, and half a minute with the older ones.
TYPES := build/types
$(TYPES): | $(ENVIRONMENT)
	$(PYTHON) -m pip install --quiet --disable-pip-version-check --target $@ 'numpy<2.6'

lint: $(ENVIRONMENT) $(TYPES)
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	MYPYPATH=$(TYPES) $(PYTHON) -m mypy

docs: $(ENVIRONMENT)
	$(PYTHON) -m sphinx --quiet --fail-on-warning --fresh-env docs build/docs

bench: $(ENVIRONMENT)
	sh scripts/peers.sh
	status=0; for name in peers/compare sensitivity_cost against_release plastic_contact scaling \
		stl_loading; do \
		$(PYTHON) benchmarks/$$name.py || status=1; \
	done; exit $$status

environment: $(ENVIRONMENT)

.venv/.installed: pyproject.toml
	@sh scripts/environment.sh .venv --editable '.[wheel,dev]'
	@touch $@

clean:
	rm -rf .venv build dist output *.egg-info
