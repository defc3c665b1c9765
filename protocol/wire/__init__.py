"""Messages as bytes: the codec, its fields, addresses, encryption and the endpoint."""
