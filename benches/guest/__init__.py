"""Debian's kernel in an emulated machine, where programs run in a cgroup at any limit."""
