"""What a study found: estimates, tables, plots, and the page that shows them."""
