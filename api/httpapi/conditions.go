package httpapi

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/quorate-net/quorate/ledger/kv"
)

func etag(version uint64) string { return `"` + strconv.FormatUint(version, 10) + `"` }

// tagList is an If-Match or If-None-Match header, as RFC 9110 defines them.
type tagList struct {
	given, star bool
	// versions has the tags that a key could have. Any other matches nothing.
	versions []uint64
}

// parseTags joins the header's lines. If-Match compares strongly, so a weak tag never matches there.
func parseTags(header http.Header, name string) (list tagList, err error) {
	lines := header.Values(name)
	text := strings.Join(lines, ",")
	list.given, list.star = len(lines) > 0, text == "*"
	if !list.given || list.star {
		return list, nil
	}
	tags := 0
	for rest := strings.TrimLeft(text, ", \t"); rest != ""; rest = strings.TrimLeft(rest, ", \t") {
		var tag string
		var weak, ok bool
		tag, weak, rest, ok = cutTag(rest)
		if !ok {
			tags = 0
			break
		}
		tags++
		version, err := strconv.ParseUint(tag, 10, 64)
		if err == nil && version > 0 && strconv.FormatUint(version, 10) == tag && (!weak || name != "If-Match") {
			list.versions = append(list.versions, version)
		}
	}
	if tags == 0 {
		return list, fmt.Errorf("%s must be * or a list of tags, as ETag gave them, not %.40q", name, text)
	}
	return list, nil
}

// cutTag also takes a version without its quotes.
func cutTag(text string) (tag string, weak bool, rest string, ok bool) {
	text, weak = strings.CutPrefix(text, "W/")
	if quoted, isQuoted := strings.CutPrefix(text, `"`); isQuoted {
		tag, rest, ok = strings.Cut(quoted, `"`)
	} else {
		rest = strings.TrimLeft(text, "0123456789")
		tag = text[:len(text)-len(rest)]
		ok = tag != ""
	}
	rest = strings.TrimLeft(rest, " \t")
	return tag, weak, rest, ok && (rest == "" || rest[0] == ',')
}

// matches takes the version of something that exists. That is 0 if it has no tag.
func (l tagList) matches(version uint64) bool { return l.star || slices.Contains(l.versions, version) }

// preconditions are the conditional headers of a call.
type preconditions struct{ match, noneMatch tagList }

func parsePreconditions(header http.Header) (preconditions, error) {
	match, matchErr := parseTags(header, "If-Match")
	noneMatch, noneMatchErr := parseTags(header, "If-None-Match")
	return preconditions{match, noneMatch}, errors.Join(matchErr, noneMatchErr)
}

// onWrite returns the conditions of a write to a key.
func (p preconditions) onWrite(key string) (conditions []kv.Condition) {
	switch match := p.match; {
	case !match.given:
	case match.star:
		conditions = append(conditions, kv.Exists(key, true))
	case len(match.versions) == 0:
		// The write still takes its place in the order, so that an Idempotency-Key is used up as always.
		conditions = append(conditions, kv.Exists(key, true), kv.Exists(key, false))
	case len(match.versions) == 1:
		conditions = append(conditions, kv.HasVersion(key, match.versions[0]))
	default:
		conditions = append(conditions, kv.VersionIn(key, match.versions, true))
	}
	if p.noneMatch.star {
		conditions = append(conditions, kv.Exists(key, false))
	} else if len(p.noneMatch.versions) > 0 {
		conditions = append(conditions, kv.VersionIn(key, p.noneMatch.versions, false))
	}
	return conditions
}

// sendIfWanted answers a read of something that exists, unless its conditional headers say otherwise.
func (c *call) sendIfWanted(version uint64, contentType string, body []byte) error {
	p, err := parsePreconditions(c.r.Header)
	if err != nil {
		return malformed(err)
	}
	if p.match.given && !p.match.matches(version) {
		return problemf(http.StatusPreconditionFailed, "precondition_failed", "the version is not one that If-Match names")
	}
	if version > 0 {
		c.w.Header().Set("ETag", etag(version))
	}
	if p.noneMatch.matches(version) {
		c.skipBody()
		c.w.WriteHeader(http.StatusNotModified)
		return nil
	}
	return c.send(contentType, body)
}

// checkWriteHeaders refuses what a write would otherwise ignore, and so do something other than was meant.
func checkWriteHeaders(header http.Header, hasKey bool) error {
	has := func(name string) bool { return len(header.Values(name)) > 0 }
	switch {
	case has("Content-Range"):
		return errors.New("a value is written whole, so send all of it and no Content-Range")
	case has("Content-Encoding") && header.Get("Content-Encoding") != "identity":
		return errors.New("a body is taken as it is sent, so send no Content-Encoding")
	case has("If-Unmodified-Since") && !has("If-Match"):
		return errors.New("keys have versions and no dates, so send If-Match in place of If-Unmodified-Since")
	case !hasKey && (has("If-Match") || has("If-None-Match")):
		return errors.New(`this route has no single key for If-Match or If-None-Match; send a transaction with a "version" condition in "if"`)
	case len(header.Values("Idempotency-Key")) > 1 || has("Idempotency-Key") && header.Get("Idempotency-Key") == "":
		return errors.New("the Idempotency-Key is empty, or is given twice")
	case len(header.Get("Idempotency-Key")) > maxIdempotencyKey:
		return fmt.Errorf("the Idempotency-Key is longer than %d bytes", maxIdempotencyKey)
	}
	return nil
}
