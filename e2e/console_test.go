package e2e

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/quorate-net/quorate/internal/version"
	"github.com/quorate-net/quorate/membership/fixture"
)

var screenshots = flag.String("screenshots", "", "a directory in which the console's test saves what it sees")

type browser struct {
	t   *testing.T
	ctx context.Context
}

func openBrowser(t *testing.T) browser {
	path, err := exec.LookPath("chromium")
	if err != nil {
		t.Skip("chromium is not on the PATH")
	}
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(path), chromedp.WindowSize(1280, 1000),
		chromedp.Flag("disable-component-update", true), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	ctx, stop := chromedp.NewExecAllocator(t.Context(), options...)
	t.Cleanup(stop)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(closeTab)
	return browser{t, ctx}
}

func (b browser) visit(url string) {
	b.t.Helper()
	fixture.Must(b.t, chromedp.Do(b.ctx, chromedp.Navigate("about:blank"), chromedp.Navigate(url)))
}

func (b browser) eval(script string) string {
	b.t.Helper()
	result, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+script+")"))
	fixture.Must(b.t, err)
	return result
}

// await waits until an element shows all the parts.
func (b browser) await(id string, parts ...string) {
	b.t.Helper()
	fixture.Await(b.t, func() error {
		text := b.eval(fmt.Sprintf("(e => e?.checkVisibility() && e.innerText)(document.getElementById(%q))", id))
		for _, part := range parts {
			if !strings.Contains(text, part) {
				return fmt.Errorf("#%s lacks %q: %q", id, part, text)
			}
		}
		return nil
	})
}

func (b browser) save(name string) {
	if *screenshots != "" {
		image, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
		fixture.Must(b.t, err)
		fixture.Must(b.t, os.WriteFile(*screenshots+"/"+name+".png", image, 0o600))
	}
}

func (b browser) expectUsableOnAPhone(screenshot string) {
	b.t.Helper()
	fixture.Must(b.t, chromedp.Do(b.ctx, chromedp.EmulateViewport(375, 700)))
	b.save(screenshot)
	if overflows := b.eval(`[document.documentElement, ...document.querySelectorAll("section, section > div")].some(e => e.scrollWidth > e.clientWidth)`); overflows != "false" {
		b.t.Error("something is wider than the screen")
	}
	if cramped := b.eval(`[...document.querySelectorAll(".stacked td:has(code)")].filter(cell => cell.clientWidth < 280).length`); cramped != "0" {
		b.t.Errorf("%s keys and values have less than a line", cramped)
	}
	fixture.Must(b.t, chromedp.Do(b.ctx, chromedp.EmulateViewport(1280, 1000)))
}

func TestConsole(t *testing.T) {
	b, s := openBrowser(t), upTestnet(t)
	link := regexp.MustCompile(`(http://\S+/)#token=\S+`).FindStringSubmatch(s.run("testnet", "up", "--detach"))
	b.visit(link[1] + "#token=wrong")
	b.await("diagnosis", "not this node's token")
	b.await("sign-in", "api.token")

	const key, value = `<img src=x onerror="document.title='key'">/#?`, `<script>document.title='value'</script>`
	s.run("put", key, value)
	const sentence = "Two crates of apples for the canteen, to be delivered on Monday before noon."
	s.run("protocol", "set", "pbft", "--home", ".testnet/node2")
	s.run("put", "orders/1", sentence)
	s.run("put", "orders/\xff", "not text")
	b.visit(link[0])
	b.await("diagnosis", "All is well")
	b.await("members", "node0\tprimary\tconnected\t"+version.Release, "node1\tvalidator\tthis node")
	b.await("proposals", "switch to protocol pbft", "1 of 3: node2")

	b.await("blocks", "\n3\t")
	b.eval(`[...document.querySelectorAll("#blocks button")].find(e => e.innerText == "3").click()`)
	b.await("block", key, value)
	b.eval(`document.querySelector("#block button").click()`)
	b.await("history", value, "client")
	if got := b.eval(`[document.title, location.hash, document.querySelectorAll("main img, main script").length]`); got != "node1 · Quorate,,0" {
		t.Errorf("the title, fragment and count of injected elements are %q", got)
	}
	b.eval(`document.getElementById("prefix").value = "orders/", document.querySelector("#find-keys button").click()`)
	b.await("keys", sentence, "orders%2f%ff\tnot text")
	b.eval(`document.querySelector("#keys button").click()`)
	b.await("history", sentence)
	b.eval(`document.querySelector("#history button").click()`)
	b.await("block", sentence)
	// The file is caught on its way to the browser's downloads.
	b.eval(`URL.createObjectURL = file => (file.text().then(text => document.body.append(Object.assign(document.createElement("pre"), {id: "saved", innerText: text}))), "data:,")`)
	b.eval(`addEventListener("click", event => event.target.download && event.preventDefault())`)
	b.eval(`[...document.querySelectorAll("#block button")].at(-1).click()`)
	b.await("receipt", "Saved as receipt-")
	b.await("saved", "certificate")
	s.write("receipt.json", b.eval(`document.getElementById("saved").innerText`))
	b.eval(`document.getElementById("saved").remove()`)
	contains(t, s.run("verify", "receipt.json"), sentence)

	l := startSteadyLoad(t, (&process{shell: s, name: ".testnet/client"}).client())
	b.await("latency-now", "ms")
	b.await("throughput-now", "transactions/s")
	l.finish()
	b.save("well")
	b.expectUsableOnAPhone("well-narrow")

	s.run("testnet", "stop", "node2")
	s.run("testnet", "kill", "node3")
	b.await("diagnosis", "Nothing can commit", "1 more", "node2 is unreachable", "node3 is unreachable")
	b.await("members", "node2\tvalidator\tdown", "node3\tvalidator\tdown")
	if lag := b.eval(`document.querySelector("#members tr:last-child td:last-child").innerText`); lag != "unknown" {
		t.Errorf("a dead member has the lag %q", lag)
	}
	b.save("no-quorum")
	b.expectUsableOnAPhone("no-quorum-narrow")
	s.run("testnet", "down")
	b.await("diagnosis", "does not answer")
}
