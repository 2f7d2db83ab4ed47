"""`python -m mighty_planner.cli` is the `mighty` command."""

from mighty_planner.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
