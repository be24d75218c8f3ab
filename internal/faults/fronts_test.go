package faults

import "testing"

func TestOnNetHTTP(t *testing.T) {
	onNetHTTP(t, map[string]func(*testing.T){
		"endless input": TestEndlessInputIsRefused, "endless input to a site": TestEndlessInputToASiteIsRefused,
		"trickle": TestATricklingClientIsDropped, "overload": TestOverloadIsShed, "reader": TestAReaderVanishesOrStalls,
		"backend": TestTheBackendGoesAway, "relay": TestEitherEndOfARelayGoesAway,
	})
}
