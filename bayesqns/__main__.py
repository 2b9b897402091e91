"""python -m bayesqns."""

from bayesqns.cli import main

if __name__ == "__main__":
    main()
