import secrets
import subprocess

import grpc
import pytest

import appf


def test_mutual_tls_and_tokens(start_server, tmp_path, walk):
    cert, key, tokens = tmp_path / "cert.pem", tmp_path / "key.pem", tmp_path / "tokens"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=test"
    subprocess.run(
        [*request.split(), "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", cert], check=True
    )
    first, second = secrets.token_hex(16), secrets.token_hex(16)
    tokens.write_text(f"first {first}\nsecond {second}\n")
    server = start_server("--tls-cert", cert, "--tls-key", key, "--tls-client-ca", cert, "--token-file", tokens)

    def sessions(tls, token):
        with appf.Client(server.address, tls=tls, token=token, patience=0) as client:
            return [session.session_id for session in client.sessions()]

    mutual = appf.TLS(ca=cert, cert=cert, key=key)
    with appf.Client(server.address, tls=mutual, token=first) as client:
        assert [e.status for e in client.create(walk, session_id="mine").stream([(0, 1)])] == ["accepted"]
    assert (sessions(mutual, first), sessions(mutual, second)) == (["mine"], [])
    with pytest.raises(appf.Error) as refusal:
        sessions(mutual, None)
    assert refusal.value.code == grpc.StatusCode.UNAUTHENTICATED
    with pytest.raises(appf.UnavailableError):
        sessions(appf.TLS(ca=cert), first)
