"""A made-up kind of data, for the tests: so many positive of so many tested, with a parameter as the chance."""
