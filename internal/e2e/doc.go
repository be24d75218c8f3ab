// Package e2e tests the sluice command from outside: as a cluster, with other
// people's clients and proxies, and as it is installed. Its tests need the build
// tag services.
package e2e
