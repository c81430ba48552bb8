"""``python -m dpivot`` is the command ``dpivot``."""

from dpivot._cli import main

if __name__ == "__main__":
    main()
