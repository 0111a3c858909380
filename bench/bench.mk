# make bench                      runs everything and rewrites the figures in docs/benchmarks.md
# make bench BENCH='race paper'   runs some; BENCH=--help lists them, and the options
BENCH ?=
BENCH_ENV ?= .tools/bench

.PHONY: bench fit-coverage test-bench typecheck-bench

bench: bin/appf bin/probe $(BENCH_ENV)/filters/installed $(BENCH_ENV)/recombine/installed ## Run the benchmarks and the peers (Linux, g++)
	PYTHONPATH=client/python/src $(BENCH_ENV)/filters/bin/python -m bench --environments $(BENCH_ENV) $(BENCH)

fit-coverage: ## Count how often the intervals of appf fit hold the truth, over 100 simulated sets of data
	go run ./bench/intervals

bin/probe: FORCE
	go build -o $@ ./bench/probe

$(BENCH_ENV)/%/installed: bench/requirements/%.txt
	test -x $(@D)/bin/pip || $(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check -r $<
	touch $@

.venv/bench-installed: bench/requirements/check.txt | .venv
	.venv/bin/pip install --quiet --disable-pip-version-check -r $<
	touch $@

test: test-bench
test-bench: .venv/bench-installed
	.venv/bin/python -m unittest bench.test_bench

lint: typecheck-bench
typecheck-bench: .venv/bench-installed
	.venv/bin/mypy --config-file bench/mypy.ini
