"""Pools, schedules and buffers. It is written wholly in the language, and its kinds are there without being asked for."""
