from mmalora.cli import program

raise SystemExit(program())
