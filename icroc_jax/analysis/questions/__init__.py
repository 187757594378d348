"""A file for each question that an analysis answers. `analysis.result` lists them."""
