// Package faults has only tests. They run the sluice command, kill it, starve it
// and send it bad input, and check that it loses and leaks nothing.
//
// LONG=1 runs them at full length, SEED=n varies the random choices, and
// SLUICE_HTTP2=true runs them all on net/http. Those that need another program
// have the build tag services.
package faults
