"""Bugs that are planted on purpose, to show that the tests notice them. See docs/testing.md."""
