.PHONY: test-replicas chaos test-chaos

CHAOS_SEED ?= 1
INTEGRATION_TEST = EXAMPLES_PYTHON="$(CURDIR)/.tools/python-tests/bin/python" go test -count=1 -tags integration

test-replicas: .tools/python-tests ## Test against PostgreSQL, PgBouncer and HAProxy; needs Debian's postgresql, pgbouncer and haproxy
	$(INTEGRATION_TEST) -timeout 8m -run 'TestPostgres|TestReplicas' ./server/...

chaos: .tools/python-tests ## Give replicas and their database 200 random faults, and kill a bbolt server 1,000 times
	$(INTEGRATION_TEST) -timeout 60m -v -run Chaos ./server -faults 200 -kills 1000 -seed $(CHAOS_SEED)

test-chaos: .tools/python-tests ## The same with 26 faults and 100 kills
	$(INTEGRATION_TEST) -timeout 8m -run Chaos ./server -seed $(CHAOS_SEED)
