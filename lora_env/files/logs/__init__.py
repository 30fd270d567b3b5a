"""Uplink logs, read as streams. Only ids, counters, times and radio figures are kept."""
