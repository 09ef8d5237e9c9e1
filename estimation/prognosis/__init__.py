"""What clinicians read from stays and visits: mean stays, chances, expected years, and observed against expected."""
