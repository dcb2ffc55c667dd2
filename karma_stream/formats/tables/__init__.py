"""Read tables as people have them.

`delimited` and `jsonl` find the table in some text, `layout` decides what each column is, and
`table_input` reads the numbers.
"""
