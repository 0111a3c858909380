#!/bin/sh
# Installs the package outside the checkout, as users do, and tests what was installed: a wheel
# with the oldest dependencies that it declares, and the last commit with the newest.
set -eu
package=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export PIP_QUIET=1 PIP_DISABLE_PIP_VERSION_CHECK=1
unset PYTHONPATH
cd "$work"

install() {
	environment=$1
	shift
	"$environment/bin/pip" install --no-compile pytest "$@"
	"$environment/bin/python" -c 'import grpc, google.protobuf as p; print("grpcio", grpc.__version__, "protobuf", p.__version__)'
}

check() {
	"$environment/bin/python" -m pytest -q -p no:cacheprovider -k 'not migrating' "$@"
}

oldest() {
	"${PYTHON:-python3}" -m venv oldest
	oldest/bin/pip wheel --no-deps --wheel-dir . "$package"
	install oldest -c "$package/requirements/oldest.txt" polars pyarrow "$(echo ./appf-*.whl)[pandas,plot]"
	check "$package/tests"
}

newest() {
	"${PYTHON:-python3}" -m venv newest
	# The build must bring its own Go, so hide this machine's behind one that is too old.
	mkdir old && printf '#!/bin/sh\necho go version go1.0\n' >old/go && chmod +x old/go
	if [ -z "${COLD:-}" ]; then
		# That Go is of another version, and would compile for minutes with nothing in the cache. So it
		# is fetched and started, and then told to hand over to this machine's, as for a newer toolchain.
		GOTOOLCHAIN=$(go env GOVERSION) && export GOTOOLCHAIN
		ln -s "$(go env GOROOT)/bin/go" "old/$GOTOOLCHAIN"
	fi
	PATH="$work/old:$PATH"
	install newest "appf[pandas,plot] @ git+file://localhost$(git -C "$package" rev-parse --show-toplevel)#subdirectory=client/python"
	# `make test-python` runs every test with the newest dependencies. These show that the install is whole.
	check "$package/tests/test_local.py" "$package/tests/test_docs.py"
}

oldest >oldest.log 2>&1 &
first=$!
newest >newest.log 2>&1 &
second=$!
status=0
wait $first || status=1
wait $second || status=1
cat oldest.log newest.log
exit $status
