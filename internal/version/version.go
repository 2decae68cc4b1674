// Package version names this build of the program.
package version

// Release is the same for all builds of one release.
const Release = "0.2.0"
