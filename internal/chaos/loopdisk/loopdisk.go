// Package loopdisk makes disks that can lose power: ext4 on a loop device.
//
// A disk's image has no name and its mount has no place in the file tree. Only
// this process's descriptors hold them, so the kernel removes all of it however
// the process ends. It takes Linux, root and mkfs.ext4.
package loopdisk
