"""How the model's states come about from its parameters."""
