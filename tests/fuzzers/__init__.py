"""Seeded random inputs. Each module has a ``check(seed)``, which raises if the product does wrong."""
