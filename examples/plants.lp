\ Two plants make bolts and nuts from one supply of steel.
Maximize
 profit: 5 north_bolts + 4 north_nuts + 6 south_bolts + 3 south_nuts
Subject To
 steel: 2 north_bolts + north_nuts + 2 south_bolts + south_nuts <= 110
 north_press: north_bolts + north_nuts <= 40
 north_labour: north_bolts + 3 north_nuts <= 90
 south_press: south_bolts + south_nuts <= 45
 south_labour: 3 south_bolts + south_nuts <= 105
Bounds
 south_nuts <= 12.5
End
