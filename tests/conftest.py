import textwrap

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

INPUTS = """
from thimble_lib import Estimate
from thimble_lib.inputs import as_complex, as_real
from thimble_lib.reproduce import Chapter, literal

chapter = Chapter(profile, seed)
mass = as_real("mass", mass, above=0)
sigma = as_complex("sigma", sigma)
"""


@pytest.fixture
def write_chapter(tmp_path):
    """Write a small chapter with the parameters mass, sigma and text, and return its path."""
    import nbformat
    from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

    def write(name, code, prose=""):
        parameters = 'profile = "quick"\nseed = 0\nmass = 7\nsigma = 1\ntext = ""'
        cells = [
            new_markdown_cell(f"# {name}"),
            new_code_cell(parameters, metadata={"tags": ["parameters"]}),
            new_code_cell(INPUTS, metadata={"tags": ["inputs"]}),
            new_code_cell(textwrap.dedent(code)),
            new_markdown_cell(prose),
            new_code_cell("chapter.finish()"),
        ]
        kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
        path = tmp_path / "notebooks" / f"{name}.ipynb"
        path.parent.mkdir(exist_ok=True)
        nbformat.write(new_notebook(cells=cells, metadata={"kernelspec": kernel}), path)
        return path

    return write
