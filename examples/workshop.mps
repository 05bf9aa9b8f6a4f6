* How many chairs and tables to make from the wood and the hours at hand.
NAME          workshop
OBJSENSE
    MAX
ROWS
 N  profit
 L  wood
 L  hours
COLUMNS
    chairs    profit            30.0   wood               2.0
    chairs    hours              3.0
    tables    profit            50.0   wood               5.0
    tables    hours              4.0
RHS
    RHS       wood             100.0   hours            115.0
BOUNDS
 UP BOUND     tables            18.0
ENDATA
