"""From a slider's move to the new band on the page, for opoku with 1,000 women and 200 runs."""

import sys

import numpy as np
from common import ROOT, describe

sys.path.insert(0, str(ROOT / "tests" / "support"))
from browser import opened, served

# From the slider's change to the second frame after the band's, by when it has been painted.
TIMED = """beta => new Promise(done => {
    const part = name => Bokeh.documents[0].get_model_by_name(name), began = performance.now()
    const signal = part("band I").properties.data.change
    const changed = () => {
        signal.disconnect(changed)
        requestAnimationFrame(() => requestAnimationFrame(() => done(performance.now() - began)))
    }
    signal.connect(changed)
    part("slider beta").value = beta
})"""

if __name__ == "__main__":
    describe("bokeh")
    with served("opoku --scenario endemic --population 1000 --runs 200") as address, opened(address) as page:
        times = []
        for beta in np.linspace(0.3, 1.9, 21).round(2).tolist():
            times.append(page.page.evaluate(TIMED, beta))
            page.settle()
    print(f"median {np.median(times):.0f} ms, and at most {max(times):.0f} ms, over {len(times)} moves")
