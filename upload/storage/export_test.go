package storage

// OpenDiskOn opens a Disk on a file-system double.
var OpenDiskOn = openDisk

// HeldPartials counts the ids that have a holder.
func (d *Disk) HeldPartials() int {
	d.partials.mu.Lock()
	defer d.partials.mu.Unlock()
	return len(d.partials.locks)
}

// Queued counts the changes that wait for the next group.
func (d *Disk) Queued() int {
	d.queue.mu.Lock()
	defer d.queue.mu.Unlock()
	return len(d.queue.waiting)
}
