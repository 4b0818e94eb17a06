"""Each kind of source as cells: delimited text, workbooks, and tables whose columns have types."""
