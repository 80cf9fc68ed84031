"""`python -m cutprecond`."""

from cutprecond.cli.main import main

main()
