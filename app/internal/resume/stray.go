package resume

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/sluice-gateway/sluice/upload"
)

// This file finds a client whose earlier pieces were acknowledged for another upload:
// one from another address, or one that has been replaced. They are never joined with
// its later ones, since they may be a stranger's. So the client must not be told that
// all is well with the piece that it takes for its last.

const (
	// No client begins a file further in than atOnce pieces.
	atOnce = 8
	// maxAddresses bounds the uploads that are listed under one name.
	maxAddresses = 8
)

var (
	errMoved = upload.Errorf(409, "pieces_missing", "the file's other pieces came from another address, and on a route "+
		"without credentials the address tells clients apart; "+ownIDAdvice)
	errReplaced = upload.Errorf(409, "pieces_missing", "the file's other pieces were dropped when its first piece came again "+
		"after a pause or a failure; "+ownIDAdvice)
)

// mayStray reports whether a client can go on without the upload that it began. One
// that sends its pieces in order is found out by the first that does not fit.
func (g *Gathering) mayStray() bool { return g.series.Trust != Unique && !g.series.InOrder }

// hasMoved refuses early what strays would refuse at the file's end.
func (g *Gathering) hasMoved(found bool, spot Spot) (bool, error) {
	if g.anywhere == "" || !g.mayStray() || spot.Number < atOnce || found && g.state.Ledger.find(0) != nil {
		return false, nil
	}
	others, err := g.elsewhere(g.addresses())
	return slices.ContainsFunc(others, func(l *ledger) bool { return l.find(0) != nil && l.find(spot.At) == nil }), err
}

// strays returns a refusal if the piece at a place is the last that is missing from
// this upload and the others together.
func (g *Gathering) strays(at int64) (refusal, err error) {
	if !g.mayStray() {
		return nil, nil
	}
	var others []*ledger
	if g.anywhere != "" {
		ids, err := g.enlist()
		if err == nil {
			others, err = g.elsewhere(ids)
		}
		if err != nil {
			return nil, err
		}
	}
	if refusal = errMoved; len(others) == 0 {
		refusal = errReplaced
	}
	own := g.state.Ledger
	var all entries
	for _, l := range append(others, &ledger{Held: own.Before, Last: -1}) {
		// A client that has started again repeats the other's pieces, and one that goes on at most the last.
		if l.find(at) == nil || l.Last == at {
			all = append(all, l.Held...)
		}
	}
	if len(all) == 0 {
		return nil, nil
	}
	all = append(all, own.Held...)
	slices.SortFunc(all, func(a, b entry) int { return cmp.Compare(a.at, b.at) })
	if !g.fills(&ledger{Held: slices.CompactFunc(all, func(a, b entry) bool { return a.at == b.at })}) {
		return nil, nil
	}
	return refusal, nil
}

func (g *Gathering) addresses() []string { return strings.Fields(g.noted(noteAddresses + g.anywhere)) }

// enlist returns the uploads of this name from any address, with this one among them.
func (g *Gathering) enlist() ([]string, error) {
	if ids := g.addresses(); slices.Contains(ids, g.ID) {
		return ids, nil
	}
	return g.relist(func(ids []string) []string { return append(ids[max(len(ids)+1-maxAddresses, 0):], g.ID) })
}

// delist takes a complete upload off the list.
func (g *Gathering) delist() {
	if g.anywhere != "" && g.mayStray() && g.state.Done {
		_, err := g.relist(func(ids []string) []string {
			return slices.DeleteFunc(ids, func(id string) bool { return id == g.ID })
		})
		g.report(err)
	}
}

func (g *Gathering) relist(change func([]string) []string) ([]string, error) {
	wait, cancel := context.WithTimeout(g.Context, lockWait)
	defer cancel()
	_, unlock, err := g.Locker.Lock(wait, g.anywhere)
	if err != nil {
		return nil, err
	}
	defer unlock()
	ids, life := change(g.addresses()), 2*g.Term // as long as an upload and its ending
	if len(ids) == 0 {
		life = 0
	}
	g.note(noteAddresses+g.anywhere, strings.Join(ids, " "), life)
	return ids, nil
}

// elsewhere returns the ledgers of the other uploads that have not become files.
func (g *Gathering) elsewhere(ids []string) (all []*ledger, _ error) {
	for _, id := range ids {
		if id == g.ID {
			continue
		}
		other := g.other(id)
		err := other.load()
		if other.leave(); err != nil && !errors.Is(err, ErrNotFound) {
			return nil, err
		} else if err == nil && !other.state.Done && other.state.Ledger != nil {
			all = append(all, other.state.Ledger)
		}
	}
	return all, nil
}
