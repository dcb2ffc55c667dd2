"""Read tables as people have them.

`delimited` and `jsonl` find the table in some text, and `typed_table` makes one of typed columns.
`layout` decides what each column is, and `table_input` reads the numbers.
"""
