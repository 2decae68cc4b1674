package rows

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/membership/fixture"
)

func read(text string, o Options) (rows []string, err error) {
	f, err := Open(strings.NewReader(text), o)
	if err == nil {
		_, err = f.Check(strings.NewReader(text))
	}
	if err != nil {
		return nil, err
	}
	err = f.Read(strings.NewReader(text), func(row Row) error {
		rows = append(rows, row.Key+"="+string(row.Value))
		return nil
	})
	return rows, err
}

func encode(e encoding.Encoding, text string) string {
	encoded, _ := e.NewEncoder().String(text)
	return encoded
}

const clean = "id,full name,balance\n007,Zoë,12345678901234567890\n8,\"Li, <Wei>\nJr\",1e3\n"

func TestFilesAsPeopleSaveThem(t *testing.T) {
	want := []string{
		`007={"balance":"12345678901234567890","full name":"Zoë","id":"007"}`, `8={"balance":"1e3","full name":"Li, <Wei>\nJr","id":"8"}`,
	}
	with := func(delimiter string) string { return strings.NewReplacer(", ", ", ", ",", delimiter).Replace(clean) }
	for name, text := range map[string]string{
		"clean": clean, "mark": "\ufeff" + clean, "Windows-1252": encode(charmap.Windows1252, clean),
		"UTF-16": encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), with("\t")), "UTF-16 unmarked": encode(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), clean),
		"CRLF": strings.ReplaceAll(clean, "\n", "\r\n"), "CR": strings.ReplaceAll(clean, "\n", "\r"),
		"semicolons": with(";"), "hint": "sep=;\n" + with(";"), "no last newline": strings.TrimSpace(clean),
		"blank rows": "\n,,\n" + strings.Replace(clean, "\n8", "\n \n,,\n8", 1) + "\n\n", "title": "Accounts \"Q3\"\n" + clean,
		"padded title": "Accounts;;\n;;\n" + with(";"), "title with a comma": "Accounts, 2026\n\n" + clean,
		"header":            strings.Replace(clean, "id,full name,balance", " ID , Full  Name,BALANCE,,", 1),
		"quotes and spaces": strings.Replace(with(", "), "full name", `"full name"`, 1), "wide space": "\u3000\n" + clean,
		"spaces":          with(", "),
		"repeated header": strings.Replace(clean, "\n8", "\nid,full name,balance\n8", 1),
	} {
		for _, key := range []string{"", "Id"} {
			if got, err := read(text, Options{Key: key}); err != nil || !slices.Equal(got, want) {
				t.Errorf("%s, with the key %q: got %q, %v", name, key, got, err)
			}
		}
	}
}

func TestOtherLayouts(t *testing.T) {
	for _, file := range []struct {
		text string
		o    Options
		want string
	}{
		{"key,value\nphone,'+4412345\nquote,'tis\n", Options{}, "phone=+4412345 quote='tis"},
		{"Value;Key;version\n'=1;a;7\n", Options{}, "a==1"},
		{"key,value\na,b\n", Options{Key: "key"}, `a={"key":"a","value":"b"}`},
		{"007,Alice\n008,Bob\n", Options{Columns: []string{"id", "name"}}, `007={"id":"007","name":"Alice"} 008={"id":"008","name":"Bob"}`},
		{"apfel,rot\nbirne,gelb\n", Options{HeaderLine: 1}, `birne={"apfel":"birne","rot":"gelb"}`},
		{"Land,Einwohner\nPeru,34\n", Options{}, `Peru={"einwohner":"34","land":"Peru"}`},
		{"vorname,ort\nAlice,Paris\n", Options{}, `Alice={"ort":"Paris","vorname":"Alice"}`},
		{"country,2019\nPeru,34\n", Options{}, `Peru={"2019":"34","country":"Peru"}`},
		{"id,n\n1,Dvo\xf8\xe1k\n", Options{Encoding: "windows-1250"}, `1={"id":"1","n":"Dvořák"}`},
		{",name\n0,alice\n1,bob\n", Options{}, `alice={"name":"alice"} bob={"name":"bob"}`},
		{",id,n\n4,a,x\n9,b,y\n", Options{}, `a={"id":"a","index":"4","n":"x"} b={"id":"b","index":"9","n":"y"}`},
		{",name\nx7,alice\n", Options{Key: "index"}, `x7={"index":"x7","name":"alice"}`},
		{"[\n {\"id\": 1,\n  \"n\": 1.50},\n {\"id\": \"b\"}\n]\n", Options{}, `1={"id":1,"n":1.50} b={"id":"b"}`},
		{`[{"key": "a", "value": "\ud83d\ude00"}, {"key_base64": "/w==", "value": "x"}]`, Options{}, "a=😀 \xff=x"},
		{"Store,2022,2023\nNorth,10,20\n", Options{}, `North={"2022":"10","2023":"20","store":"North"}`},
		{"ticker,open,52w_high\nA,1,3\n", Options{}, `A={"52w_high":"3","open":"1","ticker":"A"}`},
		{"First,Last\nAnn,Lee\n", Options{}, `Ann={"first":"Ann","last":"Lee"}`},
		{"name,breed\nrex,collie\n", Options{}, `rex={"breed":"collie","name":"rex"}`},
		{"key,value,version\napp,on,2.3.1\n", Options{}, `app={"key":"app","value":"on","version":"2.3.1"}`},
		{",key,value\n3,a,'=1\n7,b,x\n", Options{}, "a==1 b=x"},
		{"[]", Options{}, ""},
	} {
		if got, err := read(file.text, file.o); err != nil || strings.Join(got, " ") != file.want {
			t.Errorf("%q gives %q, %v", file.text, got, err)
		}
	}
}

func TestWesternTextNeedsNoFlag(t *testing.T) {
	const words = "Hélène Genève Noël cœur français où août Müller Straße Peña ¿Qué São João informações città così perché Søren " +
		"Ærø Åsa Björk Þór Guðrún 25°C m³ nº £5 5€ l’été “naïve” Ève Novák ½"
	for word := range strings.FieldsSeq(words) {
		got, err := read(encode(charmap.Windows1252, "key,value\nk,"+word), Options{})
		if err != nil || got[0] != "k="+word {
			t.Errorf("%s gives %q, %v", word, got, err)
		}
	}
}

func TestJSONLinesKeepNumbersAsTyped(t *testing.T) {
	got, err := read("\ufeff{\"n\": 1.50, \"ID\": 12345678901234567890}\r\n\r\n{\"id\": \"007\"}", Options{Prefix: "p/"})
	if want := []string{`p/12345678901234567890={"n":1.50,"ID":12345678901234567890}`, `p/007={"id":"007"}`}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestWhatIsAmbiguousIsRefusedWithItsLine(t *testing.T) {
	for text, want := range map[string]string{
		"a,b;c\n1,2;3\n": "line 1: both ',' and ';'", "id,n\n1,2\n1,3\n": `line 3 has the key "1", as line 2`, "id,n\n1,2\n,3\n": "line 3 has no key",
		"id,n\n1,2\n3\n": "line 3 has 1 cells", "id,n\n1,2\n2,2\n3,4,5\n": "line 4 has 3 cells", "id,n\n1,2,3\n4,5,6\n": "line 1 has 2 cells where most have 3",
		"id,N,n\n": "line 1: two columns", "id,,n\n1,2,3\n": "line 2 has a value in column 2", "id,n\n1,\"x\n2,y\n": "line 2: extraneous or missing",
		"id,n\n1,é\n2,\xe9\n": "line 3 is not UTF-8 text, although line 2", "PK\x03\x04": "workbook", "id,n\n1,\xd0\xe0\xe3\xe5\n": "line 2 is not UTF-8 or Windows-1252",
		"[\n {\"id\": 1},\n 5]": "line 3, item 2: not a JSON object", `[{"id": 1}`: "cut short", `[{"id": 1}] x`: "text after the end",
		`{"id": "a\ud83d"}`: "surrogate", `{"key": "a", "value": "\ude00"}`: "surrogate",
		"007,Alice,Paris\n008,Bob,Berlin\n": "pass --header-line 1", "alice,Alice Smith,Paris\nbob,Bob Jones,Berlin\n": "--columns",
		"A-17;Lamp;12.50\nB-20;Desk;99.00\n": "--columns", "x@example.org,Mexico City\ny@example.org,Lima\n": "--columns", "alice,Paris\n": "--columns",
		"id,name\n1,Dvo\xf8\xe1k\n": `"Dvořák" in windows-1250`, "id,name\n1,A\n2,\xc8ern\xfd\n": "line 3 is not UTF-8", "id,name\n1,Wa\xb3\xeasa\n": "--encoding",
		"1,Alice,alice@x.com,customer\n2,Bob,bob@x.com,supplier\n": "--columns", "host,localhost\nport,8080\ndebug,true\n": "--columns",
		"NO,Norway\nSE,Sweden\n": "--columns", "bob,user\nalice,admin\ncarol,user\n": "--columns", "Alice,N/A\nBob,34\nCarol,29\n": "--columns",
		"IBM,USA\nSony,Japan\n": "--columns", "sku001,\nsku002,\nsku003,Red,item\nsku004,Blue,box\n": "--columns", "Peru,Lima\nMexico,Mexico City\n": "--columns",
		"Mexico,Mexico City\nPeru,Lima\n": "--columns", ",price,qty\n0,9.5,1\n1,3.2,4\n": "pass --key index", `["a", "b"]`: "item 1: not a JSON object",
		"id,name\n1,Nov\xe1k\n2,Plze\xf2\n3,\xc8ren\n4,Z\xf8ny\n": "--encoding", "id,name\n1,Ko\xe8ka\n": "--encoding", "id,name\n1,D\xeabica\n": "--encoding",
		"id,name\n1,Petrovi\xe6\n": "--encoding", "id,name\n1,Gda\xf1sk\n": "--encoding", "id,name\n1,Pet\xf5fi\n": "--encoding",
		"{\"id\":1}\n{\"n\":2}": `line 2: it has no field "id"`, "{\"id\":1}\n{\"id\":": "line 2: not one JSON", `{"id":1,"id":2}`: "appears twice",
		"id,size 5\",n\n1,2,3\n4,5,6\n": "line 1 has a stray quote", ",name\nx7,alice\nx9,bob\n": "pass --key index",
		`{"key":"a","value":"x"}` + "\n" + `{"key":"b","value":5}`: "line 2: earlier lines",
		`{"id":[1]}`: "string or a number", "id,n\n1,\"" + strings.Repeat("x", 2*maxRow): "after line 1 is over 8 MiB",
	} {
		if _, err := read(text, Options{}); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%.40q gives %v", text, err)
		}
	}
	if _, err := read(clean, Options{Key: "balanze"}); !strings.Contains(fmt.Sprint(err), `did you mean "balance"`) {
		t.Errorf("got %v", err)
	}
}

func TestExportsHoldNoFormulaAndImportExactly(t *testing.T) {
	rng, pieces := rand.New(rand.NewPCG(1, 1)), strings.Split("=|+|-|@|'|\"|;|\t|\n| |a|é|\r\n|\xff", "|")
	text := func(kinds int) (s string) {
		for range rng.IntN(6) {
			s += pieces[rng.IntN(kinds)]
		}
		return s
	}
	items := []kv.Item{{Key: "lines", Value: []byte(strings.Repeat("a;\n", 999))}}
	want := []string{"lines=" + string(items[0].Value)}
	for i := range 2000 {
		items = append(items, kv.Item{Key: fmt.Sprint(text(len(pieces)-2), i), Value: []byte(text(len(pieces))), Version: 1})
		want = append(want, items[i+1].Key+"="+string(items[i+1].Value))
	}
	for _, format := range []string{CSV, JSONLines} {
		var out bytes.Buffer
		w, err := NewWriter(&out, format)
		fixture.Must(t, err)
		fixture.Must(t, w.Write(items))
		if formula := regexp.MustCompile(`[,;\t\n][ "]*[=+@-].*`).Find(out.Bytes()); format == CSV && formula != nil {
			t.Errorf("a spreadsheet could run %q", formula)
		}
		if got, err := read(out.String(), Options{}); err != nil || !slices.Equal(got, want) {
			t.Errorf("%s gives back %d rows that differ, %v", format, len(got), err)
		}
	}
}

func FuzzImport(f *testing.F) {
	f.Add(clean, "id")
	f.Add(`{"key": "k", "value": "v"}`, "")
	f.Fuzz(func(t *testing.T, text, key string) {
		if rows, err := read(text, Options{Key: key}); err == nil && len(rows) > len(text) {
			t.Errorf("%d rows in %d bytes", len(rows), len(text))
		}
	})
}
