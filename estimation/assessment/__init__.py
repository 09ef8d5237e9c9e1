"""Fits are judged by how well they predict."""
