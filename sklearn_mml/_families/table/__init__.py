"""Tables of mixed columns: a product of Student and categorical components."""
