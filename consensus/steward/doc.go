// Package steward is the normal case of "Steward: Scaling Byzantine Fault-Tolerant Replication to Wide
// Area Networks", as the GeoBFT paper measured it. Only the experiments use it. It is not in the table
// of protocols, no node can run it, and it is not an API for other programs.
//
// Each region is a site, and its first validator is its representative. The first site leads.
//
//	leading site   ── PBFT ─────▶ a batch for each round, from the requests of all sites
//	representative ── proposal ─▶ the other representatives, and each to its site
//	site           ── accept ───▶ its representative; n−f of the site are a certificate
//	representative ── accepted ─▶ the other representatives, and each to its site
//
// A round executes once a majority of the sites stand behind it, the leading one included.
//
// # What it leaves out
//
//   - No representative and no leading site is ever replaced, and nothing lost between sites is
//     sent again. So it works only without faults.
//   - It writes its records and waits for the disk, as the other protocols do, but cannot restart.
//   - Certificates list their signatures, where Steward has threshold signatures. The GeoBFT paper
//     left those out too.
package steward
