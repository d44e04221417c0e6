"""Describing, checking, repairing and tidying a workspace."""
