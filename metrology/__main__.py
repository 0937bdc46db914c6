"""`python -m metrology`."""

from metrology.cli.main import run

if __name__ == "__main__":
    run()
