# Each target makes its own virtual environment, so only Python 3.11+ and make are needed.
PYTHON ?= python3

.PHONY: demo test outputs lint docs bench clean

demo: .venv-demo/ready
	.venv-demo/bin/python examples/demo.py

# Many tests start an interpreter, which is slow unless bytecode is kept.
test: .venv-test/ready
	PYTHONDONTWRITEBYTECODE= .venv-test/bin/pytest -q --numprocesses 2 --dist worksteal

outputs: .venv-test/ready
	.venv-test/bin/python tests/manual.py

lint: .venv-dev/ready
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy src
	.venv-dev/bin/lint-imports

docs: .venv-dev/ready
	.venv-dev/bin/sphinx-build -q -W --keep-going docs build/manual

# Optional real data: MATRICES=folder of .mtx, READINGS="pcm.csv rram.csv", GENES=folder of tables.
bench: .venv-bench/ready
	.venv-bench/bin/python benchmarks/run_all.py \
		--matrices $(MATRICES) --readings $(READINGS) --genes $(GENES)

clean:
	rm -rf .venv-* build

EXTRAS_demo = plot
EXTRAS_test = test
EXTRAS_dev = all,lint,docs
EXTRAS_bench = bench

.PRECIOUS: .venv-%/ready
.venv-%/ready: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install -q --no-compile --disable-pip-version-check -e ".[$(EXTRAS_$*)]"
	touch $@
