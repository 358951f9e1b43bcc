"""python serve.py MODULE: answers calls of that module's functions. Each line of input names a file with one call."""

import pickle
import sys
from importlib import import_module
from pathlib import Path

if __name__ == "__main__":
    module = import_module(sys.argv[1])
    for line in sys.stdin:
        name, arguments = pickle.loads(Path(line.strip()).read_bytes())
        Path(line.strip()).write_bytes(pickle.dumps(getattr(module, name)(*arguments)))
        print("\ndone", flush=True)
