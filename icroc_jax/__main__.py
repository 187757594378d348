"""`python -m icroc_jax`."""

from icroc_jax.cli.main import run

if __name__ == "__main__":
    run()
