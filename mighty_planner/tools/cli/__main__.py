"""`python -m mighty_planner.tools.cli` is the `mighty` command."""

from mighty_planner.tools.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
