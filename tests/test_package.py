import ast
from pathlib import Path

import pytest

import thimble_lib

ROOT = Path(thimble_lib.__file__).parent
ABOVE_THE_NUMERICS = {"exact", "figures", "reproduce", "cli"}
FORBIDDEN = {
    "exact": {path.stem for path in ROOT.iterdir()} - {"exact", "errors"},
    "models": ABOVE_THE_NUMERICS | {"geometry", "samplers", "runs"},
    "stats": ABOVE_THE_NUMERICS | {"samplers", "runs"},
    "geometry": ABOVE_THE_NUMERICS | {"samplers", "runs"},
    "kernels": ABOVE_THE_NUMERICS | {"samplers", "runs"},
    "samplers": ABOVE_THE_NUMERICS | {"runs"},
    "runs": ABOVE_THE_NUMERICS,
}


@pytest.mark.parametrize("name", thimble_lib.__all__)
def test_every_public_name_exists_and_is_documented(name):
    assert getattr(thimble_lib, name).__doc__


@pytest.mark.parametrize("layer", FORBIDDEN)
def test_imports_run_one_way_and_no_sampler_sees_an_exact_result(layer):
    for path in (ROOT / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [f"{getattr(node, 'module', '')}.{alias.name}" for alias in node.names]
                ours = {
                    n.split("thimble_lib.")[1].split(".")[0] for n in names if "thimble_lib." in n
                }
                assert not ours & FORBIDDEN[layer], f"{path}:{node.lineno}"
