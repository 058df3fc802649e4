import subprocess
import sys

# A module that is None in sys.modules is not found, and cannot be imported.
SCRIPT = """
import sys
sys.modules["torch"] = None
import chronobold.stages.label_shift, chronobold.report.page
from chronobold.core.errors import InputError
from chronobold.workflow.loading import check_config
from chronobold.workflow.planning import make_plan
from chronobold.stages.plan import Plan

print(list(make_plan(check_config({"methods": {"scanwise": {}, "lss": {}}})).decoders))
try:
    make_plan(check_config({"methods": {"net": {"type": "cnn"}}}))
except InputError as error:
    print(error)
"""


def test_without_torch_only_the_network_is_refused_and_before_any_job(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True
    )
    assert "['scanwise', 'lss']" in done.stdout, done.stderr
    assert "`methods.net` needs a package" in done.stdout
    assert "pip install '.[cnn]'" in done.stdout
    assert not list(tmp_path.iterdir())
