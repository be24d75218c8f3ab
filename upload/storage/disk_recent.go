package storage

import "sync"

// recent holds the steps that are in the journal and not yet in the catalog. It
// overrules the catalog, whatever part of them a checkpoint has written there.
type recent struct {
	mu     sync.RWMutex
	steps  map[string]*recentStep            // the last of each name
	usages map[label]map[string]*recentUsage // by owner and route
}

type recentStep struct {
	step
	name   string
	change string // its id
	epoch  *epoch
}

// record returns nil if the step removes the file.
func (s *recentStep) record() *fileRecord {
	if s.puts() {
		return s.file
	}
	return nil
}

// recentUsage is the whole of a usage that a recent step has changed.
type recentUsage struct {
	Usage
	epoch uint64 // the latest of those steps'
}

func (d *Disk) recentStep(name string) *recentStep {
	d.recent.mu.RLock()
	defer d.recent.mu.RUnlock()
	return d.recent.steps[name]
}

// lookup returns the record that has key's name, or nil. Where the volume folds
// case, its Key may be another spelling.
func (d *Disk) lookup(key string) (r *fileRecord, err error) {
	name := d.name(key)
	if s := d.recentStep(name); s != nil {
		return s.record(), nil
	}
	err = d.view(func(t *tables) (err error) {
		r, err = t.get(name)
		return err
	})
	return r, err
}

// show makes the steps of a change visible, all at once. A step that puts finds
// its name without a record, and one that removes carries the record.
func (d *Disk) show(e *epoch, c *change) {
	d.recent.mu.Lock()
	defer d.recent.mu.Unlock()
	for _, s := range c.steps {
		s.data = nil
		shown := &recentStep{s, d.name(s.file.Key), c.id, e}
		d.recent.steps[shown.name] = shown
		e.steps = append(e.steps, shown)
		if s.puts() {
			d.count(e, s.file, 1)
		} else {
			d.count(e, s.file, -1)
		}
	}
}

func (d *Disk) count(e *epoch, r *fileRecord, sign int64) {
	if !r.isUsers() {
		return
	}
	owner := labelOf(r.Owner)
	u := d.recent.usages[owner][r.Route]
	if u == nil {
		// No recent step concerns it, so no checkpoint is changing it. If the catalog
		// cannot be read now, the checkpoint still counts it right.
		u = &recentUsage{Usage: Usage{Owner: r.Owner, Route: r.Route}}
		_ = d.view(func(t *tables) error {
			stored, err := t.usage(r.Owner, r.Route)
			u.Files, u.Bytes = stored.Files, stored.Bytes
			return err
		})
		if d.recent.usages[owner] == nil {
			d.recent.usages[owner] = map[string]*recentUsage{}
		}
		d.recent.usages[owner][r.Route] = u
	}
	u.add(r, sign)
	u.epoch = max(u.epoch, e.number)
}

// recount works out the recent usages anew, against the catalog as it is now.
func (d *Disk) recount() error {
	d.recent.mu.Lock()
	defer d.recent.mu.Unlock()
	clear(d.recent.usages)
	for name, s := range d.recent.steps {
		var old *fileRecord
		err := d.view(func(t *tables) (err error) {
			old, err = t.get(name)
			return err
		})
		if err != nil {
			return err
		}
		if old != nil {
			d.count(s.epoch, old, -1)
		}
		if s.puts() {
			d.count(s.epoch, s.file, 1)
		}
	}
	return nil
}

// lastSteps returns the steps of an epoch that no later one of its own overrules.
func (d *Disk) lastSteps(e *epoch) []*recentStep {
	d.recent.mu.RLock()
	defer d.recent.mu.RUnlock()
	last := make([]*recentStep, 0, len(e.steps))
	for _, s := range e.steps {
		if now := d.recent.steps[s.name]; now == s || now.epoch != e {
			last = append(last, s)
		}
	}
	return last
}

// drop forgets an epoch that the catalog has taken over.
func (r *recent) drop(e *epoch) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, s := range e.steps {
		if r.steps[s.name] == s {
			delete(r.steps, s.name)
		}
	}
	for owner, routes := range r.usages {
		for route, u := range routes {
			if u.epoch <= e.number {
				delete(routes, route)
			}
		}
		if len(routes) == 0 {
			delete(r.usages, owner)
		}
	}
}
