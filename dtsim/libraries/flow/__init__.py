"""Pools, schedules and buffers: written wholly in the language, and there without being asked for."""
