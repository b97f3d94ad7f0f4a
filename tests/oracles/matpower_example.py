"""A MATPOWER case of two buses."""

import tesp_linopy as tesp

CASE = """function mpc = pair
% Cheap power at bus 1, and demand at bus 2.
mpc.version = '2';
mpc.baseMVA = 50;
mpc.bus = [1, 3, 0, 0, 0; 2, 1, 100, 0, 0; 3, 4, 77, 0, 0];
mpc.gen = [
  1 0 0 0 0 1 100 1 300 0;
  2 0 0 0 0 1 100 1 300 0;
  2 0 0 0 0 1 100 0 300 0; % out of service
];
mpc.gencost = [2 0 0 3 0 10 7; 2 0 0 3 0 50 0; 2 0 0 3 0 1 0];
mpc.branch = [
  1 2 0 0.5 0 40 0 0 0 0 1 -360 360;
  1 2 0 0.5 0 0 0 0 0 0 0 -360 360;
];
"""
LINE = "1 2 0 0.5 0 40 0 0 0 0 1 -360 360"


def load(tmp_path, text, **settings):
    (tmp_path / "pair.m").write_text(text)
    return tesp.load(tmp_path / "pair.m", **settings)
