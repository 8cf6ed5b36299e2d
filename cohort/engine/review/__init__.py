"""Corrections against a version of a lake alone: checking, previewing and applying them."""
