// Everything from the node reaches the page through append, and so as text.

const SAMPLES = 60, BLOCKS = 6, KEYS = 50, ALL_TRANSACTIONS = 100000, TRANSACTIONS = 100, OPERATIONS = 20, CHARACTERS = 500;

const byId = id => document.getElementById(id);
const number = n => n.toLocaleString("en", { maximumFractionDigits: n < 100 ? 1 : 0 });
const clock = time => new Date(time).toLocaleTimeString();

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const styled = (className, ...children) => element("span", { className }, ...children);
const note = text => element("p", { className: "faint" }, text);
const link = (child, onclick) => element("button", { className: "link", onclick }, child);
const row = (cells, tag = "td") => element("tr", {}, ...cells.map(cell => element(tag, {}, ...[cell].flat())));

// A narrow screen shows no heads, so it puts the label before a cell that does not speak for itself.
const LABELLED = ["Version", "Block", "Lag", "Release", "Expires"];

function labelled(heads, cells) {
  const made = row(cells);
  heads.forEach((head, i) => LABELLED.includes(head) && made.cells[i].setAttribute("data-label", head));
  return made;
}

const table = (heads, rows) => element("table", { className: "stacked" },
  element("thead", {}, row(heads, "th")), element("tbody", {}, ...rows.map(cells => labelled(heads, cells))));
const code = text => element("code", {}, text.length > CHARACTERS ? text.slice(0, CHARACTERS) + "…" : text);
const valueOf = item => item.value_base64 === undefined ? code(item.value) : [styled("faint", "base64 "), code(item.value_base64)];

// A key is shown as its label, and asked for by its path. One that is not text comes in base64.
const textKey = text => ({ label: text, path: encodeURIComponent(text) });

function keyOf({ key, key_base64: encoded }) {
  if (encoded === undefined) return textKey(key);
  const path = [...atob(encoded)].map(c => /[\w.~-]/.test(c) ? c : "%" + c.charCodeAt(0).toString(16).padStart(2, "0")).join("");
  return { label: path, path };
}

const keyLink = item => link(code(keyOf(item).label), () => showHistory(keyOf(item)));

// Redrawing what has not changed would lose the reader's selection and focus.
function show(id, ...children) {
  const old = byId(id), next = old.cloneNode();
  next.append(...children);
  if (!next.isEqualNode(old)) old.replaceChildren(...next.childNodes);
}

async function get(path, asText = false) {
  const headers = { Authorization: "Bearer " + encodeURI(sessionStorage.token ?? "") };
  const response = await fetch(path, { headers, signal: AbortSignal.timeout(5000) });
  if (response.ok) return asText ? response.text() : response.json();
  throw Object.assign(new Error((await response.json()).error.message), { status: response.status });
}

function announce(className, text) {
  Object.assign(byId("diagnosis"), { className, hidden: false });
  show("diagnosis", text);
}

function showStatus(s) {
  document.title = `${s.name} · Quorate`;
  show("node", s.name);
  const concurrent = s.protocol.startsWith("rcc") || s.protocol === "pvp" || s.protocol === "hotstuff";
  const facts = { Protocol: s.protocol, Primary: concurrent ? "many" : s.primary, Epoch: s.epoch, View: s.view, Block: number(s.height), Pending: s.pending };
  show("facts", ...Object.entries(facts).map(([name, value]) => element("div", {}, element("dt", {}, name), element("dd", {}, value))));
  announce(!s.ready ? "bad" : s.diagnosis.startsWith("All is well") ? "good" : "warn", s.diagnosis);
  show("remedies", ...(s.findings ?? []).map(f => element("li", {}, `${f.problem}: ${f.remedy}`)));

  const members = [{ ...s, self: true }, ...s.peers];
  members.sort((a, b) => a.region.localeCompare(b.region) || a.name.localeCompare(b.name, "en", { numeric: true }));
  const top = Math.max(...members.map(m => m.height));
  show("members", ...members.map((m, i) => labelled(["Region", "Name", "Role", "Link", "Release", "Lag"], [
    m.region === members[i - 1]?.region ? "" : m.region,
    m.name,
    m.name === s.primary && !concurrent ? element("strong", {}, "primary") : m.role,
    m.self ? styled("faint", "this node") : m.connected ? styled("good", "connected") : styled("bad", "down: " + m.problem),
    m.version || styled("faint", "unknown"),
    m.self || m.connected ? `${number(top - m.height)} ${top - m.height === 1 ? "block" : "blocks"}` : styled("faint", "unknown"),
  ])));
}

function drawChart(id, values, unit) {
  const shape = (tag, attributes, text = "") => {
    const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
    made.append(text);
    return made;
  };
  const peak = Math.max(1, ...values.filter(Number.isFinite)), step = 10 ** Math.floor(Math.log10(peak));
  const most = Math.ceil(peak / step) * step;
  const x = i => 555 - 500 * (values.length - 1 - i) / (SAMPLES - 1), y = value => 100 - 92 * value / most;
  // A second without a block has no latency, and leaves a gap.
  const d = values.map((v, i) => Number.isFinite(v) ? `${Number.isFinite(values[i - 1]) ? "L" : "M"}${x(i)} ${y(v)}h0` : "").join("");
  byId(id).replaceChildren(
    ...[0, most / 2, most].flatMap(v => [
      shape("line", { x1: 55, x2: 555, y1: y(v), y2: y(v) }),
      shape("text", { x: 48, y: y(v) + 4, "text-anchor": "end" }, number(v)),
    ]),
    shape("text", { x: 55, y: 117 }, "a minute ago"), shape("text", { x: 555, y: 117, "text-anchor": "end" }, "now"), shape("path", { d }));
  show(id + "-now", Number.isFinite(values.at(-1)) ? `${number(values.at(-1))} ${unit}` : "idle");
}

let samples = [];

function showCharts(metrics) {
  const read = name => Number(metrics.match(new RegExp(`^quorate_${name} (.*)$`, "m"))[1]);
  const now = { at: performance.now() / 1000, done: read("transactions_total"), seconds: read("commit_seconds_sum"), blocks: read("commit_seconds_count") };
  // The counters start again with the node.
  samples = now.done < samples.at(-1)?.done ? [now] : [...samples.slice(-SAMPLES), now];
  const rate = (a, b) => samples.slice(1).map((s, i) => (s[a] - samples[i][a]) / (s[b] - samples[i][b]));
  drawChart("throughput", rate("done", "at"), "transactions/s");
  drawChart("latency", rate("seconds", "blocks").map(s => s * 1000), "ms");
}

let latest = [];

async function showLatest(s) {
  const heights = Array.from({ length: Math.min(BLOCKS, s.height - s.pruned) }, (_, i) => s.height - i);
  latest = await Promise.all(heights.map(height => latest.find(b => b.height === height) ?? get("v1/blocks/" + height)));
  show("blocks", ...latest.map(b => row([
    link(number(b.height), () => showBlock(b.height)), clock(b.time),
    number(b.requests.reduce((sum, r) => sum + r.transactions, 0)), code(b.hash.slice(0, 16)),
  ])));
}

function describe({ transaction, governance, etcd, transaction_base64: data }) {
  if (etcd) return etcd.slice(0, OPERATIONS).map(line => element("div", {}, code(line)));
  if (!transaction) return governance ?? (data ? valueOf({ value_base64: data }) : styled("faint", "a place in the order, for a read"));
  const lines = [
    ...(transaction.if ?? []).map(({ key, key_base64, ...test }) => ["if ", keyLink({ key, key_base64 }), " ", code(JSON.stringify(test))]),
    ...["then", "else"].flatMap(branch => (transaction[branch] ?? []).map(op => [
      transaction.if ? branch + " " : "", op.op, " ", keyLink(op), " ", op.op === "put" ? valueOf(op) : op.delta ?? "",
    ])),
  ];
  if (lines.length > OPERATIONS) lines.splice(OPERATIONS, Infinity, [`and ${number(lines.length - OPERATIONS)} more`]);
  return lines.map(line => element("div", {}, ...line.flat()));
}

async function lookUp(id, path, render) {
  try {
    byId(id).replaceChildren(...render(await get(path)));
  } catch (error) {
    byId(id).replaceChildren(styled("bad", error.message));
  }
}

async function saveReceipt(height, request, index) {
  show("receipt", styled("faint", "Gathering signatures…"));
  try {
    const file = new Blob([await get(`v1/requests/${request}/receipt?index=${index}`, true)], { type: "application/json" });
    const download = `receipt-${height}-${request.slice(0, 8)}-${index}.json`;
    const save = element("a", { href: URL.createObjectURL(file), download }, download);
    byId("receipt").replaceChildren("Saved as ", save, ". Check it with ", code("quorate verify"), ".");
    save.click();
  } catch (error) {
    show("receipt", styled("bad", error.message));
  }
}

// The keys of a transaction that came through etcd's API are not known here, so it may write any.
function mayWrite({ transaction, etcd }, key) {
  const writes = op => op.op === "delete_prefix" ? key.path.startsWith(keyOf(op).path) : op.op !== "get" && keyOf(op).path === key.path;
  return etcd || [...transaction?.then ?? [], ...transaction?.else ?? []].some(writes);
}

// With a key, it shows only the transactions that may have written that.
function showBlock(height, key) {
  byId("height").value = height;
  show("receipt");
  return lookUp("block", `v1/blocks/${height}?transactions=${key ? ALL_TRANSACTIONS : TRANSACTIONS}`, b => {
    const all = b.requests.flatMap(request => (request.content ?? []).map((content, index) => ({ request, content, index })));
    const rows = all.filter(t => !key || mayWrite(t.content, key)).slice(0, TRANSACTIONS).map(({ request, content, index }) => [
      request.account, describe(content), link("Receipt", () => saveReceipt(b.height, request.id, index)),
    ]);
    const total = b.requests.reduce((sum, r) => sum + r.transactions, 0);
    return [table(["Account", "Transaction", "Proof"], rows), total > rows.length ? note(`${rows.length} of ${number(total)} are shown.`) : ""];
  });
}

function showKeys(prefix, start = "") {
  return lookUp("keys", "v1/kv?" + new URLSearchParams({ prefix, start, limit: KEYS, stale: true }), page => [
    page.items.length === 0 ? note("No key has this prefix.") : table(["Key", "Value", "Version"], page.items.map(item => [
      keyLink(item), valueOf(item), item.version,
    ])),
    page.next ? link("Later keys", () => showKeys(prefix, page.next)) : "",
  ]);
}

function showHistory(key, start = 0) {
  byId("key").value = key.label;
  return lookUp("history", `v1/history/${key.path}?stale=true&limit=${TRANSACTIONS}&start=${start}`, h => [
    h.items.length === 0 ? note("This key has no history.") : table(["Version", "Block", "Time", "Account", "Value"], h.items.map(c => [
      c.version, link(number(c.height), () => showBlock(c.height, key)), new Date(c.time).toLocaleString(), c.account,
      c.deleted ? styled("faint", "deleted") : valueOf(c),
    ])),
    h.pruned ? note(`Changes up to block ${number(h.pruned)} have been pruned.`) : "",
    h.next ? link("Later versions", () => showHistory(key, h.next)) : "",
  ]);
}

function showProposals({ proposals }) {
  show("proposals", proposals.length === 0 ? note("None.") : table(["Id", "Change", "Approvals", "Expires"], proposals.map(p => [
    code(p.id), p.change, `${p.approvals.length} of ${p.needed}: ${p.approvals.join(", ")}`, new Date(p.expires).toLocaleString(),
  ])));
}

function signedIn(is) {
  byId("sign-in").hidden = is;
  document.querySelector("main").hidden = !is;
}

async function refresh() {
  let status;
  try {
    if (!sessionStorage.token) return signedIn(false);
    status = await get("v1/status");
    signedIn(true);
    showStatus(status);
    await Promise.all([get("metrics", true).then(showCharts), get("v1/proposals").then(showProposals), showLatest(status)]);
  } catch (error) {
    if (error.status === 401) {
      delete sessionStorage.token;
      signedIn(false);
      announce("bad", "That is not this node's token.");
    } else if (!status) {
      announce("bad", "This node does not answer. What is shown is out of date.");
    }
  }
}

// A fragment is never sent to a server. It is taken out of the address at once.
function takeToken() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token) {
    sessionStorage.token = token;
    history.replaceState(null, "", location.pathname);
  }
}

function onSubmit(id, act) {
  byId(id).onsubmit = event => {
    event.preventDefault();
    act();
  };
}

onSubmit("sign-in", () => { sessionStorage.token = byId("token").value.trim(); });
onSubmit("find-key", () => showHistory(textKey(byId("key").value)));
onSubmit("find-keys", () => showKeys(byId("prefix").value));
onSubmit("find-block", () => showBlock(byId("height").value));
addEventListener("hashchange", takeToken);
takeToken();
(async function poll() {
  await refresh();
  setTimeout(poll, 1000);
})();
