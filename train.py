"""`python train.py ...` is `flowsched train ...`."""

import sys

from gym_flowsched.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
