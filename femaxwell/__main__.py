"""``python -m femaxwell``."""

from femaxwell.cli import main

main()
