"""`python -m fadeout.cli` is the same as `fadeout`."""

from . import main

main()
