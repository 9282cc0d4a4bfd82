"""Tables of any kind: delimited text, workbooks and npz files."""
