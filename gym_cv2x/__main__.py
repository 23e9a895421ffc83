"""`python -m gym_cv2x` is the `gym-cv2x` command."""

import sys

from gym_cv2x.cli import main

if __name__ == "__main__":
    sys.exit(main())
