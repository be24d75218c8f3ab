package upload

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"

	"github.com/sluice-gateway/sluice/upload/storage"
)

// KeyFunc returns the key under which a file is stored; see storage.CheckKey.
// If that key is taken, the file gets a fresh one.
type KeyFunc func(KeyInfo) (string, error)

// KeyInfo is what a key can be made from.
type KeyInfo struct {
	// File has its ID set.
	File *File
	// Values holds the form's fields.
	Values Values
	// Owner names who uploaded the file, or is empty.
	Owner string
	// Time is when the file arrived.
	Time time.Time
}

// ParseKeyPattern returns the KeyFunc for a pattern such as
// "{yyyy}/{mm}/{id}{ext}". The placeholders are:
//
//	{id}                    the file's ID
//	{shard}                 two directories, such as "3f/a0", picked by the ID so that
//	                        files spread evenly; it stands alone between slashes
//	{name}                  the client's file name
//	{stem}                  that name without its extension
//	{ext}                   the extension in lower case, with its dot, or nothing;
//	                        ".{ext}" is the same, and it has no dot at a segment's start
//	{yyyy} {mm} {dd} {hh}   parts of the time, in UTC
//	{owner}                 the owner; distinct owners give distinct text
//	{field:NAME}            the last value of a form field; a 422 if missing or empty
//
// Each value is made safe as part of one segment on every operating system, and
// is cut to fit a key. No segment starts with a dot. Names and fields are put
// into Unicode's composed form (NFC), so that text that looks alike gives one key.
func ParseKeyPattern(pattern string) (KeyFunc, error) {
	var p keyPattern
	for text := range strings.SplitSeq(pattern, "/") {
		if text == "{shard}" {
			p = append(p, keySegment{{placeholder: "shard", width: len("00/00")}})
			continue
		}
		segment, err := parseKeySegment(text)
		if err != nil {
			return nil, fmt.Errorf("key pattern %q: %w", pattern, err)
		}
		p = append(p, segment)
	}
	if strings.HasSuffix(pattern, "{shard}") {
		return nil, fmt.Errorf("key pattern %q: {shard} makes directories, so a name must follow it, as in {shard}/{id}", pattern)
	}
	if err := p.shareRoom(); err != nil {
		return nil, fmt.Errorf("key pattern %q: %w", pattern, err)
	}
	return p.key, nil
}

type (
	keyPattern []keySegment
	keySegment []keyPart
)

// keyPart is literal text, or a placeholder that gives at most width bytes.
type keyPart struct {
	placeholder string // empty for a literal
	text        string // the literal, or the name of the field
	width       int
}

// keyWidths holds each placeholder's width; 0 is a share of the room that is left.
var keyWidths = map[string]int{
	"id": 64, "name": 0, "stem": 0, "ext": maxKeyExt, "owner": maxKeyOwner,
	"yyyy": 4, "mm": 2, "dd": 2, "hh": 2,
}

func (p keyPart) elastic() bool    { return p.placeholder != "" && keyWidths[p.placeholder] == 0 }
func (p keyPart) fromClient() bool { return p.elastic() || p.placeholder == "ext" }

func parseKeySegment(text string) (keySegment, error) {
	switch {
	case text == "":
		return nil, errors.New("it is empty, or has a slash at either end or two in a row")
	case text[0] == '.':
		return nil, fmt.Errorf("the segment %q starts with a dot, which is reserved", text)
	case strings.HasSuffix(text, "."), strings.HasSuffix(text, " "), isDeviceName(text):
		return nil, fmt.Errorf("the segment %q is not a valid file name on Windows", text)
	}
	var segment keySegment
	for rest := strings.ReplaceAll(text, ".{ext}", "{ext}"); rest != ""; {
		part, after, err := cutKeyPart(rest)
		if err != nil {
			return nil, err
		}
		segment, rest = append(segment, part), after
	}
	isOwner := func(p keyPart) bool { return p.placeholder == "owner" }
	if slices.ContainsFunc(segment, isOwner) && slices.ContainsFunc(segment, keyPart.fromClient) {
		return nil, fmt.Errorf("in %q a client could imitate another {owner}; put a slash between them", text)
	}
	return segment, nil
}

func cutKeyPart(text string) (part keyPart, rest string, err error) {
	if literal, _, _ := strings.Cut(text, "{"); literal != "" {
		if strings.ContainsFunc(literal, func(r rune) bool { return r == '}' || unsafeInKey(r) }) {
			return part, "", fmt.Errorf(`%q holds a control character, invalid UTF-8 or one of }\:*?"<>|`, literal)
		}
		return keyPart{text: literal, width: len(literal)}, text[len(literal):], nil
	}
	name, rest, closed := strings.Cut(text[1:], "}")
	if !closed || strings.Contains(name, "{") {
		return part, "", fmt.Errorf("a { in %q is not closed", text)
	}
	if field, ok := strings.CutPrefix(name, "field:"); ok && field != "" {
		return keyPart{placeholder: "field", text: field}, rest, nil
	}
	if name == "shard" {
		return part, "", errors.New("{shard} makes directories, so it must stand alone between slashes")
	}
	width, known := keyWidths[name]
	if !known {
		return part, "", fmt.Errorf("unknown placeholder {%s}; there are {id} {shard} {name} {stem} {ext} "+
			"{yyyy} {mm} {dd} {hh} {owner} and {field:NAME}", name)
	}
	return keyPart{placeholder: name, width: width}, rest, nil
}

// measure returns the bytes that the segment needs whatever the client sends,
// with one for the mark on a device name, and the number of its elastic parts.
func (s keySegment) measure() (fixed, elastic int) {
	for _, part := range s {
		if fixed += part.width; part.elastic() {
			elastic++
		}
	}
	return fixed + 1, elastic
}

// shareRoom sets the width of the elastic parts so that every key is within bounds.
func (p keyPattern) shareRoom() error {
	const minWidth = 16
	room, sharers := storage.MaxKeyLength-(len(p)-1), 0
	for _, segment := range p {
		fixed, elastic := segment.measure()
		room, sharers = room-fixed, sharers+elastic
	}
	for _, segment := range p {
		fixed, elastic := segment.measure()
		own := storage.MaxSegmentLength - fixed
		if room < sharers*minWidth || own < elastic*minWidth {
			return fmt.Errorf("it is too long: a key has at most %d bytes, and a segment %d",
				storage.MaxKeyLength, storage.MaxSegmentLength)
		}
		for i := range segment {
			if segment[i].elastic() {
				segment[i].width = min(room/sharers, own/elastic)
			}
		}
	}
	return nil
}

func (p keyPattern) key(info KeyInfo) (string, error) {
	if info.File == nil {
		return "", errors.New("upload: KeyInfo.File is nil")
	}
	key := ""
	for _, segment := range p {
		text := ""
		for _, part := range segment {
			value, err := part.value(info)
			if err != nil {
				return "", err
			}
			if text == "" { // only {ext} can be empty or start with a dot
				value = cmp.Or(strings.TrimPrefix(value, "."), "_")
			}
			text += value
		}
		if text = safeEnding(text); isDeviceName(text) {
			text = "_" + text
		}
		if key != "" {
			text = key + "/" + text
		}
		key = text
	}
	return key, nil
}

func (p keyPart) value(info KeyInfo) (string, error) {
	switch p.placeholder {
	case "id", "shard":
		if info.File.ID == "" {
			return "", fmt.Errorf("upload: the key pattern has {%s}, but the file has no ID", p.placeholder)
		}
		if p.placeholder == "shard" {
			return shardKeyText(info.File.ID), nil
		}
		return safeKeyText(info.File.ID, p.width), nil
	case "name":
		return safeKeyName(norm.NFC.String(info.File.Name), p.width), nil
	case "stem":
		stem, _ := splitExt(norm.NFC.String(info.File.Name))
		return safeKeyText(stem, p.width), nil
	case "ext":
		_, ext := splitExt(norm.NFC.String(info.File.Name))
		return strings.ToLower(ext), nil
	case "owner":
		return ownerKeyText(info.Owner), nil
	case "field":
		value := info.Values.Get(p.text)
		if value == "" {
			return "", Errorf(422, "missing_field", "the form needs a value for the field %q, which is part of the file's key", p.text)
		}
		return safeKeyText(norm.NFC.String(value), p.width), nil
	case "yyyy":
		return info.Time.UTC().Format("2006"), nil
	case "mm":
		return info.Time.UTC().Format("01"), nil
	case "dd":
		return info.Time.UTC().Format("02"), nil
	case "hh":
		return info.Time.UTC().Format("15"), nil
	}
	return p.text, nil
}
