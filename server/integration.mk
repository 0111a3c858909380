.PHONY: test-replicas

test-replicas: ## Kill replicas and their database behind HAProxy; needs Debian's postgresql and haproxy
	go test -count=1 -tags integration -timeout 5m -run 'Postgres|Replicas' ./server/...
