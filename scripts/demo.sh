#!/usr/bin/env bash
# Install, then race the methods on the demo matrix. No matrix is downloaded.
set -euo pipefail
cd "$(dirname "$0")/.."
scripts/install.sh
.venv/bin/numba-scpg compare data/demo.mtx --plot demo.png
echo "The picture is in demo.png."
