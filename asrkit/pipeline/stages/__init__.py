"""A module per kind of stage, which names its class as STAGE. Each is imported only when it is used."""
