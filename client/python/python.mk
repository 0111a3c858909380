PYTHON_CLIENT = client/python
PYTHON_TESTS = .tools/python-tests
PYTHON_GENERATOR = .tools/python-generator
PYTHON_PIP = -m pip install --quiet --disable-pip-version-check --no-compile

.PHONY: wheels test-python test-python-versions lint-python typecheck-python proto-python proto-python-check

proto: proto-python
drift: proto-python-check

wheels: .tools/python-build ## Build a wheel for each of PLATFORMS into dist/, with the appf program inside
	for platform in $(PLATFORMS); do \
		(cd $(PYTHON_CLIENT) && APPF_PLATFORM=$$platform APPF_VERSION=$(VERSION) GOFLAGS="$$(go env GOFLAGS) -trimpath" \
			"$(CURDIR)/.tools/python-build/bin/python" -m hatchling build --target wheel --directory "$(CURDIR)/dist") || exit 1; \
	done

test-python: bin/appf $(PYTHON_TESTS) ## Test the Python client against a real server
	PYTHONPATH=$(PYTHON_CLIENT)/src $(PYTHON_TESTS)/bin/python -m pytest -q $(PYTHON_CLIENT)

test-python-versions: bin/appf ## Install the Python client from a wheel and from git, with its oldest and newest dependencies
	PYTHON=$(PYTHON) sh $(PYTHON_CLIENT)/tests/versions.sh

lint-python: .venv
	.venv/bin/ruff check $(PYTHON_CLIENT)
	.venv/bin/ruff format --check $(PYTHON_CLIENT)

typecheck-python: .venv $(PYTHON_TESTS)
	cd $(PYTHON_CLIENT) && "$(CURDIR)/.venv/bin/mypy" --python-executable "$(CURDIR)/$(PYTHON_TESTS)/bin/python"

generate-python = PATH="$(CURDIR)/$(PYTHON_GENERATOR)/bin:$$PATH" python -W ignore -m grpc_tools.protoc -I proto \
	--python_out=$(1) --mypy_out=quiet:$(1) proto/appf/v1/*.proto && \
	PATH="$(CURDIR)/$(PYTHON_GENERATOR)/bin:$$PATH" python -W ignore -m grpc_tools.protoc -I proto \
	--grpc_python_out=$(1) --mypy_grpc_out=quiet:$(1) proto/appf/v1/service.proto proto/appf/v1/analysis.proto

proto-python: $(PYTHON_GENERATOR)
	rm -f $(PYTHON_CLIENT)/src/appf/v1/*_pb2*
	$(call generate-python,$(PYTHON_CLIENT)/src)

proto-python-check: $(PYTHON_GENERATOR)
	@fresh=$$(mktemp -d) && trap 'rm -rf "$$fresh"' EXIT && $(call generate-python,"$$fresh") && \
		diff -r -x '__*' "$$fresh/appf/v1" $(PYTHON_CLIENT)/src/appf/v1 || { echo "the Python stubs are stale: run make proto"; exit 1; }

.tools/python-%: $(PYTHON_CLIENT)/requirements/%.txt
	$(PYTHON) -m venv --clear $@
	$@/bin/python $(PYTHON_PIP) -r $< || { rm -rf $@; exit 1; }
	touch $@
