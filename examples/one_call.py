"""A whole run from Python. Usage: python one_call.py FILE..."""

import sys

import qstar_coffea as qc

if __name__ == "__main__":
    result = qc.run(sys.argv[1:], card={"bins": {"z": [0.05, 0.2, 1.0]}})
    print(result)
    print(result.spectrum("abs_q_star", z=0.5).head())
    print(result.resolution("q_star", electron="backward", hadron="central"))
