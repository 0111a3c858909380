package main

import (
	"crypto/x509"
	"encoding/pem"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/appf/appf/server"
)

func TestTLSAndTokenFlagsReachAGuardedServer(t *testing.T) {
	web := httptest.NewTLSServer(nil) // only for its certificate, which names 127.0.0.1
	web.Close()
	key, err := x509.MarshalPKCS8PrivateKey(web.TLS.Certificates[0].PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	const token = "0123456789abcdef0123456789abcdef"
	cert := writeFile(t, "cert.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: web.Certificate().Raw})))
	address := startServer(t, server.Config{
		TLSCert: cert, TLSKey: writeFile(t, "key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))),
		TokenFile: writeFile(t, "tokens", "tester "+token+"\n"),
	})
	filter := []string{"filter", writeFile(t, "walk.yaml", walk), "-", "--server", address, "--tls-ca", cert}

	t.Setenv("APPF_TOKEN", "")
	if _, _, err := try(t, "time,z\n1,3\n", filter...); err == nil || !strings.Contains(err.Error(), "token") {
		t.Errorf("without a token: %v", err)
	}
	mustContain(t, succeed(t, "time,z\n1,3\n", append(filter, "--token-file", writeFile(t, "token", token+"\r\n"))...), "accepted")
	t.Setenv("APPF_TOKEN", token)
	mustContain(t, succeed(t, "time,z\n1,3\n", filter...), "accepted")
}
