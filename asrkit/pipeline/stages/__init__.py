"""A module per kind of stage. Each is imported only when it is used."""
