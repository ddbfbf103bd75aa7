"""Tables, published data sets and classification tasks."""
