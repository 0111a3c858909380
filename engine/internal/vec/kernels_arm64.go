//go:build !purego

package vec

// level is read by every kernel. Only tests change it. Go runs on no arm64 processor without NEON.
var level = neon
