"""Reads recordings as people have them: bytes, lines, cells, columns, and at last readings."""
