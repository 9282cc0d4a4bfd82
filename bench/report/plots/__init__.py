"""The figures of the pages, by study."""
