"""Side by side with other tools: the same model, data, accuracy and cores. Each benchmark yields rows of one table."""
