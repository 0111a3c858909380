package main

import (
	"cmp"
	"fmt"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/spf13/cobra"
)

func newHealthCommand() *cobra.Command {
	var address string
	command := &cobra.Command{
		Use:   "health",
		Short: "Exit with 0 if a server is ready, for a container's health check",
		Long: "Exit with 0 if a server is ready, for a container's health check.\n\n" +
			"It asks /readyz at the server's metrics address, so it needs no certificate or token.",
		Args: arguments(),
		RunE: func(command *cobra.Command, _ []string) error {
			if err := probe(address); err != nil {
				return err
			}
			_, err := fmt.Fprintln(command.OutOrStdout(), "ready")
			return err
		},
	}
	command.Flags().StringVar(&address, "metrics-listen", cmp.Or(os.Getenv("APPF_METRICS_LISTEN"), "127.0.0.1:9464"),
		"the server's metrics `HOST:PORT` ($APPF_METRICS_LISTEN)")
	return command
}

// probe reaches a server that listens on every interface through loopback.
func probe(address string) error {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return fmt.Errorf("--metrics-listen: %w", err)
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	direct := http.Client{Timeout: 3 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := direct.Get("http://" + net.JoinHostPort(host, port) + "/readyz")
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("the server is not ready: %s", response.Status)
	}
	return nil
}
