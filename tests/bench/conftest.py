import sys
from pathlib import Path

# The benchmark scripts import each other by name, as they do when they are run.
sys.path.insert(0, str(Path(__file__).parents[2] / "benchmarks"))
