"""`python -m bubblewatch.cli`."""

from bubblewatch.cli.main import main

main()
