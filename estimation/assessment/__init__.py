"""Stage 6: fits are judged by how well they predict."""
