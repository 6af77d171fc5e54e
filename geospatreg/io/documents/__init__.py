"""Tables for publication: LaTeX, Word, Excel, Markdown and HTML."""
