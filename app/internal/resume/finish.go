package resume

import (
	"time"

	"github.com/sluice-gateway/sluice/upload/storage"
)

// settleWait is how long nothing must have happened before no more pieces are expected.
const settleWait = 2 * time.Second

// outlook is what becomes of a Series after a piece has been recorded.
type outlook struct {
	// goesOn says that the piece's sender has more to send, and can be answered.
	goesOn bool
	// waits says that more pieces may be on their way. If none comes, the piece gets
	// the refusal, and without one the file is whole.
	waits   bool
	refusal error
}

// finish completes the upload if it has all its pieces. It holds back the answer to
// the piece at a place for as long as that could be its client's last, and the
// upload's fate is open.
func (g *Gathering) finish(at int64) error {
	fileID, began := g.fileID(), time.Now()
	for stirred := began; g.state.Open && !g.state.ended(); {
		next, err := g.lookAhead(at)
		if err != nil || next.goesOn {
			return err
		}
		busy := false
		if next.waits || g.isDoubtful() {
			if busy, err = g.isBusy(); err != nil {
				return err
			}
		}
		if busy {
			stirred = time.Now()
		}
		switch settled := !busy && (!next.waits || min(time.Since(stirred), g.silence()) >= settleWait); {
		case settled && next.refusal == errTwoAttempts: //nolint:errorlint // the very error
			return g.giveUp(next.refusal)
		case settled && next.refusal != nil:
			return next.refusal
		case settled:
			return g.seal()
		case time.Since(began) > lockWait:
			return errLocked
		}
		g.leave()
		time.Sleep(pollEvery)
		switch found, err := g.relock(); {
		case err != nil:
			return err
		case found && g.state.Ledger.After == fileID:
			return nil
		case !found || g.fileID() != fileID:
			return errRestarted
		}
		if err := g.alive(); err != nil {
			return err
		}
	}
	return g.completeUnlessRelayed()
}

func (g *Gathering) lookAhead(at int64) (outlook, error) {
	if g.isFull() {
		return g.weighDoubts(at), nil
	}
	refusal, err := g.strays(at)
	return outlook{goesOn: refusal == nil, waits: true, refusal: refusal}, err
}

// seal makes the pieces one file, and takes that to its ending.
func (g *Gathering) seal() error {
	s, l := &g.state, g.state.Ledger
	s.Length, s.CRC32C, s.Open = l.bytes(), l.Held.crc32c(), false
	if placer, ok := g.partial.(storage.Placer); ok && l.Placed {
		if err := g.save(sealing(placer, s.CRC32C)); err != nil {
			return err
		}
	}
	if g.size = g.partial.Size(); !g.whole() {
		return g.giveUp(errPieceLost)
	}
	return g.completeUnlessRelayed()
}

func (g *Gathering) completeUnlessRelayed() error {
	if g.series.Relayed {
		return nil
	}
	err := g.complete()
	g.delist()
	return err
}
