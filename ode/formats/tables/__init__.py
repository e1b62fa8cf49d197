"""The one reader of users' tables, for every caller.

`files` and `workbooks` give rows of text. `sheets` finds the header and the data among them. `cells` reads
numbers and names, `times` reads times and dates, `weeks` and `periods` the periods of the calendar, and
`labels` reads age bands, levels and totals.
"""
