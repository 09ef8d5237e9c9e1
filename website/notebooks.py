"""A notebook as a page, with the outputs that it has stored. nbconvert's pages would load scripts from other hosts."""

import re

import nbformat


def notebook_as_markdown(text: str, path: str) -> str:
    blocks = []
    for cell in nbformat.reads(text, as_version=4).cells:
        if cell.cell_type == "markdown":
            blocks.append(cell.source)
        elif cell.cell_type == "code":
            blocks.append(f"```python\n{cell.source}\n```")
            blocks += [output_as_markdown(output) for output in cell.outputs]
    blocks.append(f"To run this notebook, open `{path}` in the repository.")
    return "\n\n".join(blocks) + "\n"


def output_as_markdown(output: nbformat.NotebookNode) -> str:
    if output.output_type == "stream":
        return f"```text\n{output.text.rstrip()}\n```"
    forms = output.data
    if "image/png" in forms:
        picture = "".join(forms["image/png"].split())
        return f"![The figure that this code draws](data:image/png;base64,{picture})"
    if "text/markdown" in forms:
        return forms["text/markdown"]
    if "text/html" in forms:
        # Without pandas' own styles, a table looks like the site's others.
        unstyled = re.sub(r"<style.*?</style>", "", forms["text/html"], flags=re.DOTALL)
        return re.sub(r"<table[^>]*>", "<table>", unstyled)
    return f"```text\n{forms['text/plain']}\n```"
