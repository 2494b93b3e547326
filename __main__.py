"""`python -m fadeout` is the same as `fadeout`."""

from .cli import main

if __name__ == "__main__":
    main()
