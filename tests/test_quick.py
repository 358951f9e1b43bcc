"""A test that is renamed doesn't drop out of the quick subset unnoticed."""

from pathlib import Path

from quick import QUICK


def test_each_entry_names_a_test():
    for entry in QUICK:
        file, _, name = entry.partition("::")
        source = (Path(__file__).parent / file).read_text("utf-8")
        assert not name or f"def {name}(" in source, entry
