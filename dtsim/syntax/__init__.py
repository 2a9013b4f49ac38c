"""Text to a frozen syntax tree with source spans. The only importer of Lark."""
