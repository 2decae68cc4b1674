// Checks disables, one at a time, each check by which Quorate refuses something,
// and reports those whose loss no test notices. It is a tool for developers.
//
//	go run ./lab/checks [-v] [-limit 3s] [-tests PATTERNS] [DIRECTORY|FILE]...
//
// It exits with 1 if any check survives. Give a survivor a test, or delete it if
// it guards nothing. There is no list of excused checks.
//
// # What a check is
//
// Checks are found in the syntax trees of the files that scope.go names:
//
//   - A refusal: each operand of || in the condition of an if or a case whose
//     branch makes a new error or calls Fail on a decoder. In a handler, a branch
//     also refuses if it is an empty case, or ends in continue or in a return of
//     nothing, nil or false. Disabled, the operand is false.
//   - An admission: each operand of && in the condition of an if that is the last
//     statement of a function named Receive, Add or onSomething and has no else,
//     or that returns early from a function which otherwise ends by refusing. A
//     returned boolean from a verifier is one too. Disabled, it is true.
//   - A verdict: a call of a verifier that returns just an error, wherever it
//     stands. A verifier's name starts with verify, check, validate, audit, compare
//     or finish. Disabled, it runs and gives nil.
//   - A call of Fail that is under no condition. Disabled, it is not made.
//   - A sync: a call of Sync, or setting a field Sync to true. Disabled, it is not done.
//
// A handler is a function named Receive, Add or onSomething, a function of the same
// package that one of those calls, or a voting rule: one that calls sign or CastSecondVote.
//
// An operand that only tests an error passes on a failure, and is no check, unless
// that error came from a function whose name starts with decode, parse or adopt.
//
// # How it runs
//
// All checks are rewritten at once to ask package probe, so each test binary is
// built once, with -overlay. A clean run of each test records which checks it makes
// refuse. Each check is then disabled in turn under just those tests, the quickest
// first, until one fails, panics or hangs. The packages that hold the checks come
// first, and a package is not built if no check is left for it.
//
// Tests run with -short, which leaves out those that build programs of their own.
// A test that takes longer than -limit is left out too, and so the campaigns are:
// a check should not depend on the luck of a seed. With -limit 0 they count.
package main
