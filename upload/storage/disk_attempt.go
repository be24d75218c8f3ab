package storage

import (
	"fmt"
	"slices"
)

// attempt is a change while it runs. It ends in finish, even after a panic.
type attempt struct {
	*Disk
	change
	keys   []string      // that it has claimed
	epoch  *epoch        // once the journal has the change, and until that is cancelled
	sent   bool          // the journal may have it
	placed []placed      // the files that it has put in files/
	staged []*diskWriter // the writers whose files it removes if it fails
	done   bool
}

func (d *Disk) newAttempt() *attempt {
	return &attempt{Disk: d, change: change{id: d.newStagedName()}}
}

// submit puts the change in the journal.
func (a *attempt) submit() (err error) {
	a.sent = true
	a.epoch, err = a.record(&a.change)
	return err
}

// succeed shows the change to readers.
func (a *attempt) succeed() {
	a.show(a.epoch, &a.change)
	a.done = true
}

// finish takes the change back unless it is done, and gives up its keys.
func (a *attempt) finish() {
	if e := a.epoch; e != nil {
		defer e.running.Done()
	}
	err := errPanicked
	defer func() {
		if err != nil {
			a.getStuck()
		}
	}()
	err = a.end()
}

func (a *attempt) getStuck() {
	a.claims.mu.Lock()
	defer a.claims.mu.Unlock()
	a.claims.stuck = append(a.claims.stuck, a)
	a.claims.released.Broadcast()
	a.upkeep.checkpoint.within(checkpointEvery)
}

// end can be repeated until it succeeds.
func (a *attempt) end() error {
	if !a.done {
		if err := a.takeBack(); err != nil {
			return err
		}
	}
	prune := !a.done || slices.ContainsFunc(a.steps, func(s step) bool { return !s.puts() })
	for len(a.keys) > 0 {
		key := a.keys[0]
		a.keys = a.keys[1:]
		a.release(key, prune)
	}
	return nil
}

// takeBack undoes a change in the reverse order, so that recovery can carry out
// all of it until it is cancelled.
func (a *attempt) takeBack() error {
	if len(a.placed) > 0 {
		dirs := dirSet{}
		for i := range a.placed {
			if err := a.unplace(&a.placed[i]); err != nil {
				return err
			}
			dirs.add(a.Disk, a.placed[i].key)
		}
		if err := a.syncer.sync(nil, append(dirs.paths(), a.path(stagingDir))); err != nil {
			return err
		}
		a.placed = nil
	}
	if a.epoch != nil {
		e, err := a.record(&change{id: a.id})
		if err != nil {
			return err
		}
		e.running.Done()
		a.epoch = nil
	} else if a.sent {
		if err := a.repairJournal(); err != nil {
			return err
		}
	}
	for _, w := range a.staged {
		_ = a.remove(w.path()) // or at the next start
	}
	return nil
}

// catchUp takes back the changes that are stuck. Until that works the journal
// keeps them, since recovery must find them whole.
func (d *Disk) catchUp() error {
	d.claims.mu.Lock()
	stuck := len(d.claims.stuck)
	d.claims.mu.Unlock()
	if stuck == 0 {
		return nil
	}
	d.catchingUp.Lock()
	defer d.catchingUp.Unlock()
	for a := d.nextStuck(nil); a != nil; a = d.nextStuck(a) {
		if err := a.end(); err != nil {
			return fmt.Errorf("taking back an earlier change: %w", err)
		}
	}
	return nil
}

// nextStuck returns the first attempt that is stuck, after dropping ended.
func (d *Disk) nextStuck(ended *attempt) *attempt {
	c := &d.claims
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.stuck = slices.DeleteFunc(c.stuck, func(a *attempt) bool { return a == ended }); len(c.stuck) == 0 {
		return nil
	}
	return c.stuck[0]
}
