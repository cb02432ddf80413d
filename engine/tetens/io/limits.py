"""Size limits on input files, each well above real use."""

MB = 1 << 20

# A central bank's daily curves since 1961 are 2 million cells. A gzipped file is measured unpacked.
TABLE_BYTES = 32 * MB
TABLE_CELLS = 3_000_000
LINE_CHARACTERS = MB
CELL_CHARACTERS = 100_000

# A full sheet of a million policies unpacks to about 600 MB.
WORKBOOK_BYTES = 2048 * MB
# A sheet is held as one rectangle, so a stray cell far from the data is costly.
SHEET_CELLS = 100_000_000
# Past this many, which take about 650 MB, one cell in ten must hold a value.
SPARSE_SHEET_CELLS = 11_000_000
SHEET_CELLS_PER_VALUE = 10
# EIOPA's monthly workbook unpacks to about 10 MB.
TABLE_WORKBOOK_BYTES = 256 * MB

LAST_AGE = 200
LAST_MATURITY = 300
