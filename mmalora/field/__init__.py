"""A real network: its uplink logs, a survey of them, a plan, and the export to its server."""
