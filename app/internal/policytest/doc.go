// Package policytest holds the tests that every way of uploading meets the same
// policy on every front. They use only public names and HTTP.
//
// A new protocol is one entry in ways, a new server one in fronts, and a new
// setting one in policies.
package policytest
