"""What `make demo` runs, from an empty cache on every core, beside the same at commit 24d2d53."""

from common import ROOT, describe, in_a_new_process, released

CODE = (
    "import sys; from experiments.cli import main; sys.argv = ['hpvlab', 'validate', '--out', 'demo']; main()"
)

if __name__ == "__main__":
    describe()
    before, old, after = (in_a_new_process(CODE, tree, cold=True)[0] for tree in (ROOT, released(), ROOT))
    ratio = 2 * old / (before + after)
    print(f"{before:.0f} s and {after:.0f} s, against {old:.0f} s in between: {ratio:.2f} times as fast")
