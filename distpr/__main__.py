"""`python -m distpr`."""

from distpr.cli import main

main()
