package admin

import "testing"

func TestFailuresAreCountedFromZero(t *testing.T) {
	m := NewMetrics(func() int64 { return 0 })
	m.Observe("/upload", "POST", 201, false, 0, 1, 5)
	families, err := m.registry.Gather()
	if err != nil {
		t.Fatal(err)
	}
	for _, family := range families {
		if family.GetName() == "sluice_failures_total" && family.GetMetric()[0].GetCounter().GetValue() == 0 {
			return
		}
	}
	t.Error("a route without a failure has no series at 0")
}
