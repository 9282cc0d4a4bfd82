"""`coilbench app`: the bench in a browser, as a thin layer over the library.

The server (`server`, `routes`, `guard`, `uploads`) computes nothing. It hands each `Order` to a worker process
(`jobs`), in which a view (`analyse`, `explore`, `along`) calls what the command would call. The page is in `static/`.
"""
