// Package faults has only tests. They run the sluice command, kill it, starve it
// and send it bad input, and check that it loses and leaks nothing.
//
// LONG=1 runs them at full length, and SEED=n varies the random choices. Those
// that need another program have the build tag services.
package faults
