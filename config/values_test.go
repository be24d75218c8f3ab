package config

import (
	"bytes"
	"encoding"
	"encoding/json"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"go.yaml.in/yaml/v3"
)

type textual[T any] interface {
	*T
	encoding.TextUnmarshaler
}

// testText holds that each good text gives its value, which prints as text that
// gives it again, and that each bad text gives an error with its cause.
func testText[T comparable, P textual[T]](t *testing.T, good map[string]T, bad map[string]string) {
	t.Helper()
	for text, want := range good {
		for _, text := range []string{text, fmt.Sprint(want)} {
			var got T
			if err := P(&got).UnmarshalText([]byte(text)); err != nil || got != want {
				t.Errorf("%q gives %v, %v; want %v", text, got, err, want)
			}
		}
	}
	for text, cause := range bad {
		if err := P(new(T)).UnmarshalText([]byte(text)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q gives error %v; want %q", text, err, cause)
		}
	}
}

func TestSize(t *testing.T) {
	testText(t, map[string]Size{
		"0": 0, "1024": 1024, "010": 10, "1_000": 1000, "12 bytes": 12, "10MB": 10e6, "10 mb": 10e6, "10M": 10e6,
		"2.5 MiB": 5 << 19, "2.5\u00a0MIB": 5 << 19, "64Ki": 64 << 10, ".5GiB": 1 << 29, "8.2MB": 8_200_000,
		" 1 TiB ": 1 << 40, "9223372036854775807": math.MaxInt64,
	}, map[string]string{
		"1,5MB": "ambiguous", "1,000": "ambiguous", "1 5MB": "space inside", "1.000": "whole number", "-1": "negative",
		"": "not a size", "MB": "not a size", "1e6": "not a size", "0x10": "not a size", "1.2.3MB": "not a size",
		"10 Mbit": "unknown unit", "8EiB": "too large", "9223372036854775808": "too large",
	})
}

func TestSizesAndDurationsPrintExactly(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	sizes, durations := map[string]Size{}, map[string]Duration{}
	for range 300 {
		n := random.Int64N(1<<20) << random.IntN(42)
		sizes[Size(n).String()], durations[Duration(n).String()] = Size(n), Duration(n)
	}
	testText(t, sizes, nil)
	testText(t, durations, nil)
}

func TestDuration(t *testing.T) {
	const s, m, h = Duration(time.Second), Duration(time.Minute), Duration(time.Hour)
	testText(t, map[string]Duration{
		"0": 0, "never": 0, "250ms": s / 4, "90s": 90 * s, "10s": 10 * s, "10m": 10 * m, "1h30m": 90 * m, "1H 30M": 90 * m,
		"1.5h": 90 * m, "7d": 168 * h, "1d12h": 36 * h, "2 Weeks": 336 * h, "30 seconds": 30 * s, "5min": 5 * m,
	}, map[string]string{
		"30": "unit", "1h30": "unit", "": "unit", "1y": "unit", "1M": "months", "1,5h": "ambiguous", "-5s": "negative", "999999d": "too long",
	})
}

func TestRate(t *testing.T) {
	testText(t, map[string]Rate{
		"60/min": {60, time.Minute}, "5 / 10s": {5, 10 * time.Second}, "2/S": {2, time.Second}, "1000/day": {1000, day}, "OFF": {},
	}, map[string]string{
		"60": "not a rate", "0/s": "not a rate", "5/0s": "not a rate", "5/never": "not a rate", "1.5/s": "not a rate", "-1/s": "negative",
	})
}

func TestMode(t *testing.T) {
	testText(t, map[string]Mode{"644": 0o644, "0644": 0o644, "0o644": 0o644, "0O750": 0o750},
		map[string]string{"648": "octal", "rw-r--r--": "octal", "4755": "octal", "0x1a4": "octal", "-644": "octal", "": "octal"})
}

func TestSecretIsRedactedInEveryForm(t *testing.T) {
	const secret = "zq7zq7zq7"
	c := Default()
	c.Redis, c.Auth = secret, Auth{APIKeys: []APIKey{{Key: secret}}, URLSecret: secret, JWT: &JWT{Secret: secret}}
	c.Routes = []Route{{Auth: new(c.Auth), Forward: &Target{Secret: secret}}}
	for _, v := range []any{Secret(secret), c, &c, c.Auth.JWT} {
		forms := map[string]string{}
		for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%x", "%d", "%10.3s"} {
			forms[verb] = fmt.Sprintf(verb, v)
		}
		asJSON, _ := json.Marshal(v)
		asYAML, _ := yaml.Marshal(v)
		var text, structured, zero bytes.Buffer
		slog.New(slog.NewTextHandler(&text, nil)).Info("", "v", v)
		slog.New(slog.NewJSONHandler(&structured, nil)).Info("", "v", v)
		logger := zerolog.New(&zero)
		logger.Info().Any("v", v).Send()
		forms["json"], forms["yaml"] = string(asJSON), string(asYAML)
		forms["slog text"], forms["slog json"], forms["zerolog"] = text.String(), structured.String(), zero.String()
		for name, form := range forms {
			if strings.Contains(form, "zq7") || strings.Contains(form, "7a7137") || !strings.Contains(form, "[redacted]") {
				t.Errorf("%T as %s: %s", v, name, form)
			}
		}
	}
}
