function mpc = five_bus
% A ring of four buses with a spur. One branch has a tap, one shifts the phase, and one is out of service.
mpc.version = '2';
mpc.baseMVA = 100;

% bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
    1 3   0  0 0 0 1 1 0 230 1 1.1 0.9;
    2 2  20  5 0 0 1 1 0 230 1 1.1 0.9;
    3 1 110 30 0 0 1 1 0 230 1 1.1 0.9;
    4 1  60 15 2 0 1 1 0 230 1 1.1 0.9;
    5 1  40 10 0 0 1 1 0 110 1 1.1 0.9;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
    1  0 0 150 -150 1 100 1 250 0;
    2 90 0 100 -100 1 100 1 120 0;
];

% from to r x b rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
    1 2 0.010 0.10 0 200 200 200 0     0 1 -360 360;
    2 3 0.010 0.10 0 200 200 200 0     0 1 -360 360;
    1 3 0.020 0.20 0 200 200 200 0     0 0 -360 360;
    3 4 0.020 0.20 0 200 200 200 1    -2 1 -360 360;
    4 1 0.010 0.10 0 200 200 200 0     0 1 -360 360;
    4 5 0.002 0.05 0 100 100 100 0.95  0 1 -360 360;
];
