"""Results for people. Each study's module gives blocks, which `terminal` prints and `page` turns into HTML.

Only `plots/` imports matplotlib, and it is imported only when a page is drawn.
"""
