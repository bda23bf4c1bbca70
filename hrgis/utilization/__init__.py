"""The distribution, its measures, and the KDE and MCP baselines."""
