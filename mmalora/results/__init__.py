"""Results as rows, with their statistics, tables, figures and reports."""
