"""Which cutprecond this is."""

import hashlib
from functools import cache
from pathlib import Path

__version__ = "0.1.0"
PACKAGE = Path(__file__).parent.parent


@cache
def build() -> str:
    """The version with a hash of the sources, which tells apart the checkouts between two versions."""
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(PACKAGE.rglob("*.py"))))
    return f"{__version__}+{digest.hexdigest()[:12]}"
