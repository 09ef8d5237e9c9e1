"""Pages and figures, made from results alone. Each of text, tables, figures and templates may use those before it."""
