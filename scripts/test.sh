#!/usr/bin/env bash
# Install with the development tools and run the tests. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
scripts/install.sh dev
.venv/bin/python -m pytest --numprocesses=auto --maxprocesses=4 "$@"
