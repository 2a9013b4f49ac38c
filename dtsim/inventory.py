"""Tools for a supply chain's folder of tables. docs/planning.md describes them."""

__all__: list[str] = []
