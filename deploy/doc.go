// Package deploy holds the tests of the deployment files. It is a module of its own, so that
// users of appf do not inherit the libraries that read those files.
package deploy
