"""Studies of many regions: fitted apart on an executor, or together with partial pooling."""
