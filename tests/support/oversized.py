"""Writers of small files that unpack to large ones. Each takes a path and a size to reach."""

import gzip
import io
import zipfile

import openpyxl

_MB = 2**20


def packed(unit):
    def write(path, size):
        # Members that follow each other are one gzip file, so the work is done only once.
        member = gzip.compress(unit * (_MB // len(unit) + 1))
        path.write_bytes(gzip.compress(b"a,b\n") + member * (size // _MB + 1))

    return write


def workbook(path, parts):
    """A sound workbook, but for the parts that are given, each as pieces of bytes."""
    sound = io.BytesIO()
    book = openpyxl.Workbook()
    book.active.append(["a"])
    book.save(sound)
    with zipfile.ZipFile(sound) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for name in {*old.namelist(), *parts}:
            with new.open(name, "w", force_zip64=True) as part:
                part.writelines(parts.get(name) or [old.read(name)])


def _sheet(*rows):
    start = b'<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">'
    return {"xl/worksheets/sheet1.xml": [start, b"<sheetData>", *rows, b"</sheetData></worksheet>"]}


def far_row(path, number):
    workbook(path, _sheet(*(b'<row r="%d"><c><v>1</v></c></row>' % at for at in (1, number))))


def long_cell(path, size):
    text = [b"x" * _MB] * (size // _MB)
    workbook(path, _sheet(b'<row><c t="inlineStr"><is><t>', *text, b"</t></is></c></row>"))


def long_shared_text(path, size):
    workbook(path, {"xl/sharedStrings.xml": [b"<sst><si><t>", *[b"x" * _MB] * (size // _MB)]})


def columns(path, count):
    path.write_bytes(gzip.compress((b"1," * (count - 1) + b"1\n") * 600))


def parquet_rows(path, count):
    import pyarrow
    import pyarrow.parquet

    group = pyarrow.table({"a": pyarrow.repeat(1.0, min(count, 10**6))})
    with pyarrow.parquet.ParquetWriter(path, group.schema) as writer:
        for _ in range(count // len(group)):
            writer.write_table(group)


def parquet_text(path, size):
    """One text, a megabyte long, in every row."""
    import pyarrow
    import pyarrow.parquet

    codes = pyarrow.repeat(pyarrow.scalar(0, pyarrow.int32()), size // _MB)
    notes = pyarrow.DictionaryArray.from_arrays(codes, ["x" * _MB])
    table = pyarrow.table({"note": notes})
    pyarrow.parquet.write_table(table, path, store_schema=False, dictionary_pagesize_limit=4 * _MB)


def parquet_cell(path, size):
    import pyarrow
    import pyarrow.parquet

    table = pyarrow.table({"note": ["x" * size]})
    pyarrow.parquet.write_table(table, path, compression="zstd", write_statistics=False)
